"""Deciding on gains that are seen late, with error or not at all."""
