"""The study `link-schedule`."""
