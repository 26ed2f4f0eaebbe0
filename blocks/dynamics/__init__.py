"""Blocks with memory: integrators, linear systems, holds, delays and controllers."""
