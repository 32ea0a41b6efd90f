"""The mathematics of the study `metering`."""
