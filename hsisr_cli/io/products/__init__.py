"""What a mission's files mean, one module for each mission."""
