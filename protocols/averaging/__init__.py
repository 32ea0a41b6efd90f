"""The messages and state machines of the study `averaging`."""
