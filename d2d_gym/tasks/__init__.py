"""The one task, its presets, and what may be combined in it."""
