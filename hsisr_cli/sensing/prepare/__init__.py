"""Prepare: one window of the pair, read, aligned and cleared of faults for a solver."""
