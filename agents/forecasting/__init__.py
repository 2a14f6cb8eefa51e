"""The agent for gains that are seen late: a learned forecast of each gain, and a graph network that decides on it."""
