"""The shipped diagrams: case studies and lessons."""
