"""The study `aggregation`."""
