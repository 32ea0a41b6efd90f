"""The mathematics of the study `aggregation`."""
