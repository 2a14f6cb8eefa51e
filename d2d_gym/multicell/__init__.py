"""Where the blocks of a network of cells come from."""
