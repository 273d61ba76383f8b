"""Finding where each coarse pixel lies on the sharp image, and moving it there."""
