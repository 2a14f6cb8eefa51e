"""A cell and its allocation, drawn; distributions; and the style of every plot."""
