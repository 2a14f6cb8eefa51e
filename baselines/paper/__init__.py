"""The source paper's algorithms, one per file. docs/paper.md maps its equations to them."""
