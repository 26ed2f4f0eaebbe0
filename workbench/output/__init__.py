"""Writes files, and formats values for people to read."""
