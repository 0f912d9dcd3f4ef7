"""Drawings. They need matplotlib, from the `plot` extra, and never open a window."""
