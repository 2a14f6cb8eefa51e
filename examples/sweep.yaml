# d2d-gym sweep examples/sweep.yaml
format_version: 1
env: D2DMulticastSmall-v0
settings:
  cell_radius_m: 400
grid:
  groups: [4, 8, 12]
  group_spread_m: [25, 100]
policies:
  IA-STIM: ia-stim
  Greedy: greedy
  First fit: own_heuristic:FirstFit
algorithms:
  masked-ppo: {n_timesteps: 10_000}
seeds: [0, 1, 2]
drops: 200
