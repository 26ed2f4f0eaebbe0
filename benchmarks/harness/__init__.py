"""Timing, matching of accuracy, and the table."""
