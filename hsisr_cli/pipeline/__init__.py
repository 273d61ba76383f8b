"""Simulate, fuse and evaluate as library calls."""
