# d2d-gym sweep examples/own_task_sweep.yaml
format_version: 1
env: own_task:FreshUpdates-v0
grid:
  groups: [6, 12, 18]
policies:
  Search: search:effort=0.02
  IA-STIM: ia-stim
algorithms:
  graph-ppo: {n_timesteps: 10_000}  # a brief first try; 60_000 steps beat IA-STIM with 12 groups
drops: 50
