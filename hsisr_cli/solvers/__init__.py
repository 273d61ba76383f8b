"""Fusion methods: pure functions of a problem, known to users through the registry."""
