"""The shipped weights, and what only the checkpoints of earlier releases need."""
