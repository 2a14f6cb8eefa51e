"""The agent of the traffic task: it learns the value of a queue, and plans each block for that."""
