"""Gaussian-process regression from the colours of the guide to spectral coefficients."""
