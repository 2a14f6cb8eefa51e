"""The agent for stale CSI: a learned forecast of each gain, and a GNN that decides on it."""
