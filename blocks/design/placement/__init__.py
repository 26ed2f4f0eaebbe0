"""Optimal sensor placement for a POD basis: an exact optimal design of experiments.

Alonso et al. is "Optimal sensor location and reduced order observer design for distributed process
systems" (2004). García et al. is "Exponential observers for distributed tubular (bio)reactors".
"""
