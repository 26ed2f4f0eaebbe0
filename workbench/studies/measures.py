"""What studies keep of a run: its numbers by name, and thinned curves to plot."""

import base64
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from senseloop.blocks.scoring.comparison import Comparison
from senseloop.blocks.scoring.scorer import Scorer
from senseloop.engine.running import Outcome

MOST_CHANNELS = 16
"""A wider signal gives no column for each channel."""
_MOST_POINTS = 500


def scores_of(outcome: Outcome) -> dict[str, float]:
    """As `block.score`, then each scorer's `block.rmse.field` and `block.rmse.channel`."""
    found = {
        f"{block}.{name}": value if isinstance(value, int) else float(value)
        for block, scores in outcome.scores.items()
        for name, value in scores.items()
        if isinstance(value, Real)
    }
    for block, scores in outcome.scores.items():
        fields, channels = scores.get("by_field", {}), scores.get("by_channel", {})
        for name, part in (fields | channels if len(channels) <= MOST_CHANNELS else fields).items():
            found[f"{block}.rmse.{name}"] = part["rmse"]
    return found


def narrow_channels(outcome: Outcome) -> Iterator[tuple[str, np.ndarray]]:
    """Each channel of the recorded signals that have few, named as in `signals.csv`."""
    for name, series in outcome.signals.items():
        if series.signal.size <= MOST_CHANNELS:
            for channel, values in zip(series.signal.channels, series.values.T, strict=True):
                yield name if series.signal.size == 1 else f"{name}.{channel}", values


def comparisons(outcome: Outcome) -> Iterator[tuple[str, Scorer, Comparison]]:
    for name, recording in outcome.recordings.items():
        if isinstance(scorer := recording.block, Scorer):
            yield name, scorer, scorer.comparison(recording)


def packed(**curves: np.ndarray) -> dict[str, str]:
    """Curves of one length, thinned alike and fit for JSON."""
    return {
        name: base64.b64encode(_thinned(values).astype("<f8").tobytes()).decode()
        for name, values in curves.items()
    }


def unpacked(curves: Mapping[str, Any]) -> dict[str, np.ndarray]:
    return {name: np.frombuffer(base64.b64decode(text), "<f8") for name, text in curves.items()}


def _thinned(values: np.ndarray) -> np.ndarray:
    return values[:: len(values) // (_MOST_POINTS + 2) + 1]
