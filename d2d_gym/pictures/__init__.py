"""A cell and its allocation, drawn."""
