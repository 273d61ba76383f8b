"""Reducing a pair to a denoised guide and a few spectral coefficients, and rebuilding the cube.

`fctn` and `guided` begin and end here. Each step sets itself from the pair.
"""
