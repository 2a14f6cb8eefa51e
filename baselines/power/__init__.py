"""Power control from outside the paper."""
