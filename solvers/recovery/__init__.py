"""The mathematics of the study `recovery`."""
