"""Design steps: model reduction and sensor placement."""
