"""senseloop beside its peers. From the project's root: `python -m benchmarks [NAME ...]`."""
