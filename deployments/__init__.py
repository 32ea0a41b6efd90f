"""Ready scenarios, the papers' experiments, and the files for a cluster."""
