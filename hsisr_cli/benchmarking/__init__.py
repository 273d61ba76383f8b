"""Comparing methods: planning the runs, doing them in isolation, and keeping their results."""
