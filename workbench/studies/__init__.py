"""Studies: many runs of one diagram, on local cores or on a cluster.

`compare`, `sweep` and `network` list their cases and what to measure in each run. `runs.run_all`
does the runs and stores them. Each study then summarises them as `Findings`.
"""
