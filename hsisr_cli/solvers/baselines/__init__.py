"""The published methods that ours are compared with, and the steps that several of them take."""
