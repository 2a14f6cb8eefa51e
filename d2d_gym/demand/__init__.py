"""What a rate is worth, and what is left for later: full buffers or packets."""
