"""Multi-agent learning with TorchRL and BenchMARL. Its recipes and saved agents import neither."""
