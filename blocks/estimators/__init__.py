"""State estimators: recursive filters, and observers with a fixed gain."""
