"""The coupled fully connected tensor network: one engine, and the presets that run on it."""
