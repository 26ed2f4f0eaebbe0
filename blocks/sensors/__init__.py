"""Where a plant is measured, and what its sensors make of the truth."""
