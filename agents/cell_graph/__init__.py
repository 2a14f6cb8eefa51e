"""The agent of the multi-cell task: one graph network for all base stations, each of which runs it alone."""
