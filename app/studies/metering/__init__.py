"""The study `metering`."""
