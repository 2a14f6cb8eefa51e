"""Local search over the groups' channels: the annealers, and the reference policies that run them."""
