"""Pictures of cubes and charts of scores, for every command that draws."""
