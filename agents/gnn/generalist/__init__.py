"""The shipped agent for exact CSI: a GNN that is trained on a broad mixture of cells."""
