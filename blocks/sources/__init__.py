"""Blocks without inputs: test signals, noise and data files."""
