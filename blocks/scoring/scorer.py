"""The block that scores an estimate against the truth."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from senseloop.blocks.scoring.comparison import (
    Comparator,
    Comparison,
    compare,
    delayed,
    matching_places,
)
from senseloop.blocks.scoring.consistency import consistency
from senseloop.blocks.scoring.figures import View, convergence_figure, map_figures, traces_figure
from senseloop.blocks.scoring.measures import Totals, relative_errors, settling_time
from senseloop.engine.core import Clock, Horizon, Logging, Recording, Series
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, Number, PositiveNumber, Scalar
from senseloop.plotting.figures import Figure


class Scorer(Comparator, Logging):
    """Scores the error e = estimate - truth: overall, by field and by channel.

    `rmse` is sqrt(mean(e²)), `relative_rmse` is ‖e‖ / ‖truth‖ and `max_error` is max |e|. A field
    or channel also has `final_relative_error`, its largest |e / truth| at the last time.
    `settling_time` is the time from which every field's and channel's error stays within
    `tolerance` of the truth's RMS. It uses a moving RMS over 1/50 of the run, and ignores `after`.
    An estimator with a `std` also gets `nees` (normalised estimation error squared), which should
    be near 1, and the `coverage` of its 95 % band.

    A continuous truth is scored at the output times, and a sampled one, such as a column of a log,
    at its sample instants. Missing values are skipped and counted. A delayed estimate is compared
    with the truth at the time that it describes.
    """

    inspected: ClassVar[tuple[str, ...]] = ("estimate",)  # for its `std`

    after: Number | None = Field(None, description="Time from which errors count; else the start.")
    tolerance: PositiveNumber = Field(0.05, description="Relative error that counts as settled.")

    def prepare(self) -> None:
        matching_places(*self.incoming)

    def clock(self) -> Clock | None:
        if not self.incoming or (clock := self.incoming[0].clock) is None:
            return None
        lag = self.incoming[1].lag - self.incoming[0].lag
        return clock | delayed(clock, lag) if lag else clock

    def timetable(self, horizon: Horizon) -> None:
        if self.after is not None and self.after > horizon.stop:
            raise InputError(
                f"`after` ({self.after:g}) is past the end of the run ({horizon.stop:g}), "
                "so nothing would be scored. Lower it, or lengthen the run.",
                key=("after",),
            )

    def log(self, t: Scalar, x: Array, u: Array) -> Array:
        return u if self.sampled else []

    def comparison(self, recording: Recording) -> Comparison:
        """Truth and estimate over the whole run, as they are scored."""
        if not self.sampled:
            return compare(recording.inputs["truth"], recording.inputs["estimate"])
        log, (truth, estimate) = recording.log, self.incoming
        return compare(
            Series(log.time, log.values[:, : truth.size], truth),
            Series(log.time, log.values[:, truth.size :], estimate),
        )

    def scores(self, recording: Recording) -> Mapping[str, Any]:
        whole = self.comparison(recording)
        scored, signal = whole.since(self.after), whole.signal
        fields = {name: signal.groups[name] for name in signal.meshes}
        totals = Totals.of(scored.error, scored.truth)
        overall, *by_field = totals.pooled([range(signal.size), *fields.values()]).measures()
        relative = relative_errors(whole.error, whole.truth, fields.values())
        absent = np.isnan(scored.truth)
        missing = {
            "missing_truth": int((scored.due & absent).sum()),
            "missing_estimate": int((scored.due & ~absent & np.isnan(scored.estimate)).sum()),
        }
        return {
            **{name: overall[name] for name in ("rmse", "relative_rmse", "max_error")},
            "settling_time": settling_time(whole.time, relative, self.tolerance),
            **consistency(recording, scored),
            "values": int(totals.count.sum()),
            **{name: count for name, count in missing.items() if count},
            "by_field": dict(zip(fields, by_field, strict=True)),
            "by_channel": dict(zip(signal.channels, totals.measures(), strict=True)),
        }

    def figures(self, recording: Recording) -> Iterator[Figure]:
        whole = self.comparison(recording)
        if len(whole.time) > 1:
            view = View.of(recording, whole, self.after)
            yield traces_figure(view)
            yield convergence_figure(view, self.tolerance)
            yield from map_figures(view)
