"""Fusing, simulating and evaluating. The module of each name tells its story, calling down."""
