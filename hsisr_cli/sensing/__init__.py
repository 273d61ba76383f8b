"""The observation model and its estimation."""
