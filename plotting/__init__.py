"""Matplotlib helpers that give all figures the same style. They do not depend on any block."""
