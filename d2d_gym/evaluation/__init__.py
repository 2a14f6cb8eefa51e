"""Running policies over drops, and reporting their scores."""
