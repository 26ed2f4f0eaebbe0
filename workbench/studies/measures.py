"""What a study keeps from each run: named scores, and downsampled curves for plots."""

import base64
from collections.abc import Iterator, Mapping
from numbers import Real

import numpy as np

from senseloop.blocks.scoring.comparison import Comparison
from senseloop.blocks.scoring.scorer import Scorer
from senseloop.engine.running import Outcome

MAX_CHANNELS = 16
"""A signal with more channels does not get one table column per channel."""
_MAX_POINTS = 502  # per stored curve; enough for the width of a plot


def scores_of(outcome: Outcome) -> dict[str, float]:
    """All scalar scores, named `block.score`, `block.rmse.field` or `block.rmse.channel`."""
    found = {
        f"{block}.{name}": value if isinstance(value, int) else float(value)
        for block, scores in outcome.scores.items()
        for name, value in scores.items()
        if isinstance(value, Real)
    }
    for block, scores in outcome.scores.items():
        fields, channels = scores.get("by_field", {}), scores.get("by_channel", {})
        for name, part in (fields | channels if len(channels) <= MAX_CHANNELS else fields).items():
            found[f"{block}.rmse.{name}"] = part["rmse"]
    return found


def narrow_channels(outcome: Outcome) -> Iterator[tuple[str, np.ndarray]]:
    """Each channel of the signals of up to MAX_CHANNELS, named as in `signals.csv`."""
    for name, series in outcome.signals.items():
        if series.signal.size <= MAX_CHANNELS:
            for channel, values in zip(series.signal.channels, series.values.T, strict=True):
                yield name if series.signal.size == 1 else f"{name}.{channel}", values


def comparisons(outcome: Outcome) -> Iterator[tuple[str, Scorer, Comparison]]:
    for name, recording in outcome.recordings.items():
        if isinstance(scorer := recording.block, Scorer):
            yield name, scorer, scorer.comparison(recording)


def encode_curves(**curves: np.ndarray) -> dict[str, str]:
    """Downsamples curves of equal length and encodes them as base64, for storage in JSON."""
    return {
        name: base64.b64encode(y[:: len(y) // _MAX_POINTS + 1].astype("<f8").tobytes()).decode()
        for name, y in curves.items()
    }


def decode_curves(curves: Mapping[str, str]) -> dict[str, np.ndarray]:
    return {name: np.frombuffer(base64.b64decode(text), "<f8") for name, text in curves.items()}
