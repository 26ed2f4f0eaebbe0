"""What a comparison keeps from each run: scores, the time per sample, and curves to plot."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from senseloop.blocks.scoring.breakdown import MAX_PARTS, MEASURES, has_mixed_units, parts_of
from senseloop.blocks.scoring.comparison import Comparison
from senseloop.blocks.scoring.measures import relative_errors, root_mean_square
from senseloop.engine.running import Outcome
from senseloop.plotting.figures import with_unit
from senseloop.studies import measures

TIME = "us_per_sample"
_MAX_PLOTTED = 6
_WINDOWS = 60  # along a curve of the error

Curves = dict[str, dict[str, str]]
"""Encoded curves by the title of their panel."""


@dataclass(frozen=True)
class CompareMeasure:
    block: str

    def __call__(self, outcome: Outcome, repeat: int) -> dict[str, Any]:
        scorers = {name: found for name, found in outcome.scores.items() if "by_channel" in found}
        parts = {name: parts_of(found) for name, found in scorers.items()}
        parts = {name: some if len(some) <= MAX_PARTS else {} for name, some in parts.items()}
        return {
            "scores": measures.scores_of(outcome),
            "part_scores": {
                f"{scorer}.{measure}.{name}": part[measure]
                for scorer, some in parts.items()
                for name, part in some.items()
                for measure in MEASURES
            },
            "units": {
                scorer: {name: part.get("unit", "") for name, part in some.items()}
                for scorer, some in parts.items()
            },
            "mixed_units": any(map(has_mixed_units, scorers.values())),
            TIME: 1e6 * outcome.seconds["running"] / self.samples(outcome),
            "evaluator": "native" if outcome.native else "casadi",
        } | ({} if repeat else _curves(outcome))

    def samples(self, outcome: Outcome) -> int:
        """The number of the block's sample times, or of output times if it is not sampled."""
        block = outcome.circuit.blocks.get(self.block)
        clock = block and block.hit_clock()
        hits = clock.hits(outcome.time[0], outcome.time[-1]) if clock else ()
        return len(hits) or len(outcome.time)


def _curves(outcome: Outcome) -> dict[str, Curves]:
    """Each scorer's errors and some of its channels, or else some recorded channels."""
    if not (scored := list(measures.comparisons(outcome))):
        channels = [*measures.narrow_channels(outcome)][:_MAX_PLOTTED]
        time = outcome.time
        return {"signals": {n: measures.encode_curves(time=time, value=y) for n, y in channels}}
    errors: Curves = {}
    estimates: Curves = {}
    for scorer, _, pair in scored:
        prefix, signal = f"{scorer}: " * (len(scored) > 1), pair.signal
        if not len(due := np.flatnonzero(pair.due.any(axis=1))):
            continue
        for name in list(parts_of(outcome.scores[scorer]))[:_MAX_PLOTTED]:
            places = list(signal.groups[name])
            errors[prefix + name] = _moving_error(pair, due, places)
            place = places[len(places) // 2]
            unit = signal.units[place] if signal.units else ""
            where = f" at {signal.meshes[name][len(places) // 2]:.3g}" if len(places) > 1 else ""
            estimates[with_unit(prefix + name + where, unit)] = measures.encode_curves(
                time=pair.time[due], truth=pair.truth[due, place], value=pair.estimate[due, place]
            )
    return {"errors": errors, "estimates": estimates}


def _moving_error(pair: Comparison, due: np.ndarray, places: list[int]) -> dict[str, str]:
    error, truth = pair.error[due][:, places], pair.truth[due][:, places]
    relative = relative_errors(error, truth, [range(len(places))])[:, 0]
    windows = np.array_split(np.arange(len(relative)), min(len(relative), _WINDOWS))
    time = pair.time[due]
    return measures.encode_curves(
        time=np.array([time[rows].mean() for rows in windows]),
        value=np.array([root_mean_square(relative[rows]) for rows in windows]),
    )
