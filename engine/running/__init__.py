"""From a plan to an outcome: the timeline, the loop over its chunks, and what is recorded."""
