"""The shipped agent for exact gains: a graph network that is trained on a broad mixture of cells."""
