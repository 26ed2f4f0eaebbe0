"""Snapshots, POD bases and reduced models."""
