"""Judging a fusion that has no reference, on a sample that is small whatever the scene's size."""
