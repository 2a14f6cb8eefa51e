"""The agent of the traffic task: it learns what a queue is worth, and plans each block for that."""
