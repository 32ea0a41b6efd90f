"""The study `power-tree`."""
