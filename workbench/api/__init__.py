"""The Python interface: `Diagram`, `Result` and `Live`."""
