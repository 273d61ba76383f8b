"""Fuse a coarse hyperspectral image with a sharp multispectral one."""
