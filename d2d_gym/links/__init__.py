"""The problem link by link, as kernels read it: in watts, or in normalised form."""
