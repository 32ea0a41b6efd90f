"""The papers' experiments, which `gridmote reproduce` runs by name."""
