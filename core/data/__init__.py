"""Ratings as arrays, their ids and their scale."""
