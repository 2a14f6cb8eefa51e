"""The distributed GNN: agents that exchange a few numbers with their neighbours before they act."""
