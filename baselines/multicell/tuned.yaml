bipartite: {cu_boost_db: 12.0, cu_margin_db: 1, group_backoff_db: 16.0, group_margin_db: 0, outside_smoothing: 0.0, stickiness: 0.0}
corner-search: {cu_boost_db: 18.0, cu_margin_db: 1, group_backoff_db: 12.0, group_margin_db: 1, outside_smoothing: 0.0, stickiness: 0.1}
full-power: {cu_boost_db: 36.0, group_backoff_db: 16.0, outside_smoothing: 0.18, stickiness: 0.1}
greedy: {cu_boost_db: 16.0, cu_margin_db: 0, group_backoff_db: 12.0, group_margin_db: 12, outside_smoothing: 0.02, stickiness: 0.1}
ia-stim: {cu_boost_db: 20.0, cu_margin_db: 0, group_backoff_db: 12.0, group_margin_db: 0, outside_smoothing: 0.0, stickiness: 0.3}
itlinq: {cu_boost_db: 64.0, group_backoff_db: 24.0, outside_smoothing: 0.82, stickiness: 0.1}
marginal-greedy: {cu_boost_db: 28.0, cu_margin_db: 2, group_backoff_db: 8.0, group_margin_db: 0, outside_smoothing: 0.0, stickiness: 0.2}
oa-stim: {cu_boost_db: 26.0, cu_margin_db: 1, group_backoff_db: 8.0, group_margin_db: 0, outside_smoothing: 0.0, stickiness: 0.1}
pricing: {cu_boost_db: 56.0, cu_margin_db: 4, flat_price_dbm: 26.0, group_backoff_db: 0.0, group_margin_db: 4, outside_smoothing: 0.0, price_db: 4.0, stickiness: 0.25}
random: {cu_boost_db: 32.0, group_backoff_db: 10.0}
robust-search: {cu_boost_db: 24.0, group_backoff_db: 12.0, outside_smoothing: 0.18, stickiness: 0.1}
search: {cu_boost_db: 36.0, cu_margin_db: 2, group_backoff_db: 8.0, group_margin_db: 2, outside_smoothing: 0.0, stickiness: 0.2}
two-step: {cu_boost_db: 20.0, cu_margin_db: 0, group_backoff_db: 12.0, group_margin_db: 0, outside_smoothing: 0.0, stickiness: 0.3}
wmmse: {cu_boost_db: 36.0, group_backoff_db: 16.0, outside_smoothing: 0.08, stickiness: 0.85}
