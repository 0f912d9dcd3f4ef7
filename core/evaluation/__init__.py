"""Protocols, measures and baselines."""
