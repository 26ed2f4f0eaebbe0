"""Fits values of a diagram to measurements."""
