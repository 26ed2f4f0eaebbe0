"""Matplotlib helpers that give all figures one look. They know no block."""
