"""Training runs: their plans, folders, checkpoints and learning curves."""
