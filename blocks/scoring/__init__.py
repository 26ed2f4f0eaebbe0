"""Blocks that measure the error of an estimate."""
