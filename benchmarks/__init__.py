"""Measurements of speed, optimality and agents. None of them is a test."""
