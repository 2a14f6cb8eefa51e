"""A graph network over the interference graph, whose weights serve any size."""
