"""Recursive estimators that copy a model: Kalman, ensemble, particle and moving-horizon."""
