"""Studies: many runs of one diagram, on all cores or on a cluster, stored as they end.

`runs.run_all` is the one way to do them. `compare`, `sweep` and `network` say which runs they
need and what to keep of each, and turn the answers into `Findings`.
"""
