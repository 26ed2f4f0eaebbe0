"""Blocks that compute their output from their present inputs."""
