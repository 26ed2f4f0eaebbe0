"""Finds a diagram's file and the blocks that it may use."""
