"""Estimators with a gain that is fixed before the run."""
