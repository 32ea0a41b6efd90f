"""The study `averaging`."""
