"""The mathematics of the study `power-tree`."""
