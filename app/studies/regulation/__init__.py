"""The study `regulation`."""
