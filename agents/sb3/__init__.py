"""Stable-Baselines3: its algorithms as recipes, and the adapters for it."""
