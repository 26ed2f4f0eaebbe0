"""From a diagram file to a circuit: YAML, overrides, components and wires."""
