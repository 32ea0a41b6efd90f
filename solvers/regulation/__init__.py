"""The mathematics of the study `regulation`."""
