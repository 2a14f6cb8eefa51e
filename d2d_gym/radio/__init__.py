"""Where blocks come from: layouts, mobility, channels and what is known of them."""
