"""The study `deployment`."""
