"""A scene in pieces: planning the tiles, solving them, blending them, and resuming."""
