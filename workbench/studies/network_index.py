"""The performance index of a sensor network, and the errors that it is computed from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from senseloop.blocks.scoring.comparison import Comparison
from senseloop.blocks.scoring.measures import Totals
from senseloop.engine.running import Outcome
from senseloop.studies import measures, statistics
from senseloop.studies.task import Run


@dataclass(frozen=True)
class StateErrors:
    """Measures the RMSE of each state, in % of its nominal value if it has one.

    A state is a field, or a channel outside the fields. It is listed as `lost` (diverged) if its
    RMSE exceeds its peak magnitude, which is worse than an estimate of zero.
    """

    plotted: str

    def __call__(self, outcome: Outcome, repeat: int) -> dict[str, Any]:
        scored, errors, lost = list(measures.comparisons(outcome)), {}, []
        for scorer, block, comparison in scored:
            for state, rmse, nominal, peak in _states(comparison, block.after):
                owner = f"{scorer}." * (len(scored) > 1)
                name = f"{owner}rmse.{state}{'%' * (nominal > 0)}"
                errors[name] = 100 * rmse / nominal if nominal > 0 else rmse
                lost += [owner + state] * (rmse > peak)
        curves = {} if repeat else self.curves([comparison for *_, comparison in scored])
        return {"errors": errors, "lost": lost, **curves}

    def curves(self, scored: Sequence[Comparison]) -> dict[str, Any]:
        """Truth and estimate of the channel `plotted`, or else of the first scored channel."""
        having = (one for one in scored if self.plotted in one.signal.channels)
        comparison = next(having, scored[0])
        place = comparison.signal.groups.get(self.plotted, (0,))[0]
        truth, estimate = comparison.truth[:, place], comparison.estimate[:, place]
        return {
            "plotted": comparison.signal.channels[place],
            "curves": measures.encode_curves(time=comparison.time, truth=truth, estimate=estimate),
        }


def mark_diverged(run: Run, best: Run) -> Run:
    """Marks the run as failed if a state diverged that does not with the best network."""
    if lost := [state for state in run.values.get("lost", ()) if state not in best.values["lost"]]:
        message = f"the estimate diverged: its error in {lost[0]} exceeds {lost[0]} itself."
        return run._replace(status="failed", message=message)
    return run


def performance_index(run: Run, best: Run) -> float:
    """The mean over the states of min(1, RMSE with the best network / RMSE); 0 for a failure."""
    if run.status != "ok":
        return 0.0
    pairs = zip(run.values["errors"].values(), best.values["errors"].values(), strict=True)
    # Neither comparison holds for a state without an RMSE.
    return statistics.mean([least / e if e > least else float(e <= least) for e, least in pairs])


def _states(
    comparison: Comparison, after: float | None
) -> Iterator[tuple[str, float, float, float]]:
    """Yields the name, RMSE, nominal value (or 0) and peak magnitude of each state."""
    late, signal = comparison.since(after), comparison.signal
    states = {name: signal.groups[name] for name in signal.meshes}
    nodes = {place for places in states.values() for place in places}
    states |= {name: (i,) for i, name in enumerate(signal.channels) if i not in nodes}
    found = Totals.of(late.error, late.truth).pooled(states.values()).measures()
    nominal = np.abs(signal.nominal or np.zeros(signal.size))
    peaks = np.fmax.reduce(np.abs(comparison.truth), axis=0, initial=0)
    for (name, places), scores in zip(states.items(), found, strict=True):
        yield name, scores["rmse"], float(nominal[[*places]].mean()), float(peaks[[*places]].max())
