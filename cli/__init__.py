"""The `d2d-gym` command."""
