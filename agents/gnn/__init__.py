"""The graph neural network (GNN) for new training, its agent and training loop, and the recipes that use them."""
