"""An actor-critic on the interference graph, which any policy-gradient library can train from the reward alone."""
