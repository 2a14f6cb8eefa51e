"""The usual baselines for unicast links, as published: they know no thresholds or caps. See docs/unicast.md."""
