"""The agent of the multi-cell task: one GNN for all base stations, each of which runs it alone."""
