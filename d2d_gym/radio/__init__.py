"""Where blocks come from: positions, propagation, fading and motion, or a user's own instances."""
