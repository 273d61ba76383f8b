"""The network of the default method: one small network for each group of similar patches."""
