"""The file formats. None knows of missions, which build on these."""
