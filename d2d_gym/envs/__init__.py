"""The tasks, and the Gymnasium and PettingZoo environments over them."""
