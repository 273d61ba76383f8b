"""How a scene is degraded into a pair: the protocol, and the faults of real pairs."""
