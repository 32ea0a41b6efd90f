"""The study `curtailment`."""
