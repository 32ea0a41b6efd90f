"""The mathematics of the study `curtailment`."""
