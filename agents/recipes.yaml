# Per algorithm: its hyperparameters, and under a task, an id or a case those that differ there.
masked-ppo:
  default:
    n_timesteps: 200_000
    n_envs: 128
    n_steps: 40
    batch_size: 512
    n_epochs: 3
    gamma: 1.0
    gae_lambda: 0.7
    learning_rate: 3e-3
    decay_learning_rate: true
  D2DMulticastLarge-v0:
    n_timesteps: 250_000

graph:
  default:
    n_timesteps: 200_000
  dynamic:
    n_timesteps: 150_000
    powers: own
    polish: prune
    smoothing: 0.2
    n_batches: 8
    cu_violation_cost: 7
    switch_discount: 0.6
    first_temperature: 0.5
    last_temperature: 0.1
  with partial CSI:
    powers: own
    polish: prune
    cu_violation_cost: 7
    first_temperature: 0.5
    last_temperature: 0.1

generalist:
  default:
    n_timesteps: 750_000
    width: 40
    layers: 9
    learning_rate: 3e-3
  from a shipped agent:
    n_timesteps: 60_000
    mixture: 0
    learning_rate: 5e-4
    first_temperature: 0.3

forecasting:
  default:
    n_timesteps: 60_000
    batch_size: 12
    n_batches: 20
    cu_violation_cost: 1.5
    switch_discount: 0.7
    first_temperature: 0.6
    last_temperature: 0.15
  with a history:
    cu_violation_cost: 4
    moves_per_group: 20

lookahead:
  default:
    n_timesteps: 50_000
  from a shipped agent:
    n_timesteps: 30_000
    mixture: 0
    learning_rate: 5e-4

counterfactual:
  default:
    n_timesteps: 1_100_000
  D2DUrbanV2X-v0:
    n_timesteps: 2_400_000
    n_envs: 160
    harm_weight: 1
    max_price: 0.3
    max_advantage: 5
    payload_spread: 3.2
  from a shipped agent:
    n_timesteps: 250_000
    learning_rate: 5e-4
    critic_learning_rate: 2e-3
    first_temperature: 0.002
    miss_weight: 1

cell-graph:
  default:
    n_timesteps: 10_000
    layers: 4
    batch_size: 2
    n_batches: 32
    cu_violation_cost: 7
    first_temperature: 0.5
    last_temperature: 0.05
  from a shipped agent:
    n_timesteps: 6_000
    mixture: 0
    learning_rate: 5e-4
    first_temperature: 0.1

message-gnn:
  default:
    n_timesteps: 40_000
    layers: 1
    batch_size: 16
    violation_cost: 3
    first_temperature: 0.5
    last_temperature: 0.05
  cells per agent:
    n_timesteps: 4_000
    width: 24
    layers: 2
    batch_size: 2
    n_batches: 32
    violation_cost: 2
    steepness: 12
    mixture: 0.25
  from a shipped agent:
    n_timesteps: 4_000
    mixture: 0
    learning_rate: 5e-4
    first_temperature: 0.1

graph-ppo:
  default: &graph_ppo
    n_timesteps: 420_000
    n_envs: 64
    n_steps: 2
    batch_size: 128
    n_epochs: 1
    gamma: 0
    ent_coef: 0.08
    learning_rate: 4e-3
    decay_learning_rate: true
graph-ppo-lagrangian:
  default: *graph_ppo

shared-ppo:
  default:
    n_timesteps: 1_500_000
    n_envs: 64
    n_steps: 10
    batch_size: 1280
    n_epochs: 3
    gamma: 0.0
    ent_coef: 0.01
    learning_rate: 3e-3
    decay_learning_rate: true

# On TorchRL. The defaults were tuned on D2DMulticastMultiAgent-v0, and `payloads` on D2DPlatoon-v0. The other cases are
# a brief first try.
ippo:
  default: {n_timesteps: 120_000, n_steps: 5, gamma: 0.5}
  traffic per group: {n_timesteps: 32_000, n_envs: 16, n_steps: 25, batch_size: 25, gamma: 0.9, learning_rate: 1e-3}
  traffic: {n_timesteps: 3_200, n_envs: 8, n_steps: 25, batch_size: 50, gamma: 0.9, learning_rate: 3e-4}
  cells per agent: {n_timesteps: 3_200, n_envs: 8, batch_size: 20}
  payloads: &ppo_with_payloads
    n_timesteps: 480_000
    n_envs: 32
    n_steps: 100
    batch_size: 200
    gamma: 0.99
    gae_lambda: 0.7
    reward_factor: 50
    width: 32
mappo:
  default: {n_timesteps: 120_000, n_steps: 5, gamma: 0.5}
  traffic per group: {n_timesteps: 32_000, n_envs: 16, n_steps: 25, batch_size: 25, gamma: 0.9, learning_rate: 1e-3}
  traffic: {n_timesteps: 3_200, n_envs: 8, n_steps: 25, batch_size: 50, gamma: 0.9, learning_rate: 3e-4}
  cells per agent: {n_timesteps: 3_200, n_envs: 8, batch_size: 20}
  payloads: *ppo_with_payloads
qmix:
  default: {n_timesteps: 180_000, learning_rate: 4e-3}
  traffic per group: {n_timesteps: 64_000, gamma: 0.9}
  cells per agent: {n_timesteps: 6_400, n_envs: 8, batch_size: 16}
  payloads:
    n_timesteps: 480_000
    n_envs: 32
    n_steps: 4
    batch_size: 128
    gamma: 0.5
    reward_factor: 600
    width: 32
    buffer_size: 16_000
    tau: 0.05
    exploration_initial_eps: 0.3
    exploration_final_eps: 0.02

# Stable-Baselines3's own networks. The runs that the leaderboard shows are sized to ten minutes of one core. The others
# are a first try of about a minute, with the library's defaults but for the discount.
ppo:
  default: {n_timesteps: 24_000, gamma: 0}
  payloads: {gamma: 0.95}
  D2DMulticast-v0 at its own size:
    n_timesteps: 1_100_000
    n_envs: 64
    n_steps: 32
    batch_size: 512
    n_epochs: 2
    decay_learning_rate: true
    policy_kwargs: {log_std_init: -1}
  D2DMulticastSmall-v0: {n_timesteps: 65_000}
  D2DMulticastLarge-v0: {n_timesteps: 1_024}
  sequential:
    n_timesteps: 2_800_000
    n_envs: 64
    n_steps: 40
    batch_size: 512
    n_epochs: 4
    gamma: 0.8
    gae_lambda: 0.8
    learning_rate: 1e-3
    decay_learning_rate: true
  distributed: {n_timesteps: 65_000, n_steps: 100}
  traffic:
    n_timesteps: 400_000
    n_envs: 32
    n_steps: 50
    batch_size: 400
    n_epochs: 5
    gamma: 0.9
    gae_lambda: 0.85
    learning_rate: 7e-5
    decay_learning_rate: true
    normalize: {norm_obs: false}
    policy_kwargs: {net_arch: {pi: [], vf: [64, 64]}, log_std_init: -1.3}
  traffic per group:
    n_timesteps: 600_000
    n_envs: 16
    n_steps: 25
    batch_size: 400
    n_epochs: 3
    gamma: 0.9
    gae_lambda: 0.9
    learning_rate: 1e-3
    decay_learning_rate: true
    normalize: {norm_obs: false}
    policy_kwargs: {log_std_init: -1.6}
a2c:
  default: {n_timesteps: 100_000, gamma: 0}
  payloads: {gamma: 0.95}
  sequential: {gamma: 0.9}
sac:
  default: {n_timesteps: 2_000, gamma: 0}
  D2DMulticast-v0 at its own size:
    n_timesteps: 170_000
    n_envs: 16
    batch_size: 128
    ent_coef: auto_0.001
    policy_kwargs: {net_arch: [64, 64]}
  D2DMulticastSmall-v0: {n_timesteps: 12_000}
  D2DMulticastLarge-v0: {n_timesteps: 200}
  sequential:
    n_timesteps: 1_100_000
    n_envs: 32
    batch_size: 512
    gamma: 0.95
    tau: 0.02
    learning_starts: 10_000
    learning_rate: 3e-3
    decay_learning_rate: true
    ent_coef: 0.02
    policy_kwargs: {net_arch: [64, 64], optimizer_kwargs: {fused: true}}
td3:
  default: {n_timesteps: 2_000, gamma: 0}
  sequential:
    n_timesteps: 1_500_000
    n_envs: 32
    batch_size: 512
    gamma: 0.95
    tau: 0.02
    learning_starts: 10_000
    learning_rate: 2e-3
    decay_learning_rate: true
    noise_std: 0.25
    target_policy_noise: 0.1
    policy_kwargs: {net_arch: [64, 64], optimizer_kwargs: {fused: true}}
dqn:
  default: {n_timesteps: 200_000, gamma: 0}
  payloads: {gamma: 0.95}
  sequential:
    n_timesteps: 2_000_000
    n_envs: 32
    train_freq: 1
    batch_size: 128
    gamma: 0.7
    learning_rate: 5e-4
    decay_learning_rate: true
    target_update_interval: 4_000
    policy_kwargs: {net_arch: [128, 128]}
  distributed: {n_timesteps: 1_400_000}
