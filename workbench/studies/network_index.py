"""How good a sensor network is: what is kept of its run, and the index that follows."""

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
class Errors:
    """Keeps the RMSE of each state, in % of any nominal value; with the first seed, also a curve.

    A state is a field or a channel outside the fields. It is *lost* if its RMSE is above the
    largest size that it ever has, which even an estimate of zero would avoid.
    """

    plotted: str

    def __call__(self, outcome: Outcome, repeat: int) -> dict[str, Any]:
        scored, errors, lost = list(measures.comparisons(outcome)), {}, []
        for scorer, block, whole in scored:
            for state, rmse, nominal, peak in _states(whole, block.after):
                owner = f"{scorer}." * (len(scored) > 1)
                name = f"{owner}rmse.{state}{'%' * (nominal > 0)}"
                errors[name] = 100 * rmse / nominal if nominal > 0 else rmse
                lost += [owner + state] * (rmse > peak)
        curves = {} if repeat else self.curves([whole for *_, whole in scored])
        return {"errors": errors, "lost": lost, **curves}

    def curves(self, scored: Sequence[Comparison]) -> dict[str, Any]:
        """Of the channel `plotted` if it is scored, and else of the first that is."""
        having = (one for one in scored if self.plotted in one.signal.channels)
        whole = next(having, scored[0])
        place = whole.signal.groups.get(self.plotted, (0,))[0]
        truth, estimate = whole.truth[:, place], whole.estimate[:, place]
        return {
            "plotted": whole.signal.channels[place],
            "curves": measures.packed(time=whole.time, truth=truth, estimate=estimate),
        }


def judged(run: Run, best: Run) -> Run:
    """The run, counted as failed if it lost a state that the best network keeps."""
    if lost := [state for state in run.values.get("lost", ()) if state not in best.values["lost"]]:
        message = f"the estimate diverged: its error in {lost[0]} exceeds {lost[0]} itself."
        return run._replace(status="failed", message=message)
    return run


def index_of(run: Run, best: Run) -> float:
    """The mean over the states of min(1, RMSE with the best network / RMSE); 0 for a failure."""
    if run.status != "ok":
        return 0.0
    pairs = zip(run.values["errors"].values(), best.values["errors"].values(), strict=True)
    # Neither comparison holds for a state without an RMSE.
    return statistics.mean([least / e if e > least else float(e <= least) for e, least in pairs])


def _states(whole: Comparison, after: float | None) -> Iterator[tuple[str, float, float, float]]:
    """Each with its RMSE, its nominal value or 0, and its largest size."""
    late, signal = whole.since(after), whole.signal
    states = {name: signal.groups[name] for name in signal.meshes}
    nodes = {place for places in states.values() for place in places}
    states |= {name: (i,) for i, name in enumerate(signal.channels) if i not in nodes}
    found = Totals.of(late.error, late.truth).pooled(states.values()).measures()
    nominal = np.abs(signal.nominal or np.zeros(signal.size))
    peaks = np.fmax.reduce(np.abs(whole.truth), axis=0, initial=0)
    for (name, places), scores in zip(states.items(), found, strict=True):
        yield name, scores["rmse"], float(nominal[[*places]].mean()), float(peaks[[*places]].max())
