"""The mathematics of the study `deployment`."""
