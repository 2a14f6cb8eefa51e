"""The allocation problem: its four types, the scorer, and the forms in which kernels read it."""
