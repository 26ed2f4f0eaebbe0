"""From a circuit to a plan: CasADi functions that carry a run from instant to instant."""
