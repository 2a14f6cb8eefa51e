D2DMulticastMultiCell-v0:
  bipartite: {cu_boost_db: 12.0, cu_margin_db: 1, group_backoff_db: 16.0, group_margin_db: 0, outside_smoothing: 0.0, stickiness: 0.0}
  corner-search: {cu_boost_db: 16.0, cu_margin_db: 1, group_backoff_db: 14.0, group_margin_db: 2, outside_smoothing: 0.0, stickiness: 0.15}
  full-power: {cu_boost_db: 44.0, group_backoff_db: 18.0, outside_smoothing: 0.36, stickiness: 0.1}
  greedy: {cu_boost_db: 10.0, cu_margin_db: 0, group_backoff_db: 16.0, group_margin_db: 12, outside_smoothing: 0.0, stickiness: 0.1}
  ia-stim: {cu_boost_db: 22.0, cu_margin_db: 1, group_backoff_db: 10.0, group_margin_db: 0, outside_smoothing: 0.0, stickiness: 0.3}
  itlinq: {cu_boost_db: 64.0, group_backoff_db: 24.0, outside_smoothing: 0.82, stickiness: 0.1}
  marginal-greedy: {cu_boost_db: 28.0, cu_margin_db: 2, group_backoff_db: 8.0, group_margin_db: 0, outside_smoothing: 0.0, stickiness: 0.2}
  oa-stim: {cu_boost_db: 26.0, cu_margin_db: 1, group_backoff_db: 8.0, group_margin_db: 0, outside_smoothing: 0.0, stickiness: 0.1}
  pricing: {cu_boost_db: 56.0, cu_margin_db: 3, flat_price_dbm: 42.0, group_backoff_db: 10.0, group_margin_db: 2, outside_smoothing: 0.0, price_db: 8.0, stickiness: 0.2}
  random: {cu_boost_db: 32.0, group_backoff_db: 10.0}
  robust-search: {cu_boost_db: 24.0, group_backoff_db: 12.0, outside_smoothing: 0.18, stickiness: 0.1}
  search: {cu_boost_db: 28.0, cu_margin_db: 2, group_backoff_db: 8.0, group_margin_db: 2, outside_smoothing: 0.0, stickiness: 0.2}
  two-step: {cu_boost_db: 22.0, cu_margin_db: 1, group_backoff_db: 10.0, group_margin_db: 0, outside_smoothing: 0.0, stickiness: 0.3}
  wmmse: {cu_boost_db: 44.0, group_backoff_db: 16.0, outside_smoothing: 0.08, stickiness: 0.8}
D2DPlatoon-v0:
  central-max-weight: {deadline_exponent: 0.4, give_up: 0.0, pace_exponent: 2.6, padding: 1.5, weakness_exponent: 0.0, weight_db: 2}
  ia-stim: {cu_target_db: -60.0, group_rate_weight: 3, group_target_db: -8.0, min_gain_ratio_db: 8.0}
  oa-stim: {cu_target_db: -60.0, group_target_db: 4.0, max_outage: 0.3}
  sensing: {crowding_db: -1, deadline_exponent: 1.0, give_up: 0.0, margin_db: 5, pace_exponent: 3.6, padding: 2.5, smoothing: 0.2, stickiness_db: 5.0, toll: 1.0, weakness_exponent: -0.2, weight_db: 5}
D2DUrbanV2X-v0:
  central-max-weight: {deadline_exponent: 1.4, give_up: 0.04, pace_exponent: 1.8, padding: 2.5, weakness_exponent: 0.8, weight_db: 12}
  ia-stim: {cu_target_db: -60.0, group_rate_weight: 44, group_target_db: -12.0, min_gain_ratio_db: 0.0}
  oa-stim: {cu_target_db: -60.0, group_target_db: -12.0, max_outage: 0.1}
  sensing: {crowding_db: 7, deadline_exponent: 1.6, give_up: 0.0, margin_db: -3, pace_exponent: 1.6, padding: 2.0, smoothing: 0.5, stickiness_db: 2.0, toll: 0.0, weakness_exponent: 1.0, weight_db: 7}
