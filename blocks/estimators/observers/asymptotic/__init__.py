"""Observers that need no kinetics (García, Vilas, Banga and Alonso)."""
