"""Comparing methods: planning and running the comparison, and its tables, figures and report."""
