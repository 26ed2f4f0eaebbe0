"""The block library: one sub-package for each role."""
