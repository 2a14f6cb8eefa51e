"""The baselines of the multi-cell task."""
