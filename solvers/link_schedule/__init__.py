"""The mathematics of the study `link-schedule`."""
