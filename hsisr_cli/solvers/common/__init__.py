"""The building blocks that the published comparison methods share."""
