# Per algorithm: its hyperparameters, and under a task or an id those that differ there.
masked-ppo:
  default:
    n_timesteps: 500_000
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

# The stock algorithms keep Stable-Baselines3's defaults, but for the discount where a step's reward is all that counts.
ppo:
  default: {n_timesteps: 24_000, gamma: 0}
  D2DMulticastSmall-v0: {n_timesteps: 65_000}
  D2DMulticastLarge-v0: {n_timesteps: 1_024}
  sequential: {n_timesteps: 65_000, gamma: 0.9}
  distributed: {n_timesteps: 65_000, n_steps: 100}
a2c:
  default: {n_timesteps: 100_000, gamma: 0}
  sequential: {gamma: 0.9}
sac:
  default: {n_timesteps: 2_000, gamma: 0}
  D2DMulticastSmall-v0: {n_timesteps: 12_000}
  D2DMulticastLarge-v0: {n_timesteps: 200}
td3:
  default: {n_timesteps: 2_000, gamma: 0}
dqn:
  default: {n_timesteps: 200_000, gamma: 0}
  distributed: {n_timesteps: 1_400_000}
  sequential: {gamma: 0.9}
