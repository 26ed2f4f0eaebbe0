"""The block reference and the JSON Schema, both generated from the blocks' declarations."""
