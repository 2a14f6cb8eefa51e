"""Deciding on gains that are seen late and with error."""
