"""Runs in which no agent waits for another, and how such a run is repeated exactly."""
