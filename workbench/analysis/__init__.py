"""Steady states, linear models and observability."""
