"""The tasks as environments of Gymnasium and PettingZoo."""
