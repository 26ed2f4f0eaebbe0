"""The block that scores an estimate against the truth."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from senseloop.blocks.scoring.breakdown import parts_of
from senseloop.blocks.scoring.comparison import (
    Comparator,
    Comparison,
    compare,
    delayed,
    matching_places,
)
from senseloop.blocks.scoring.consistency import consistency, reported_std
from senseloop.blocks.scoring.figures import View, convergence_figure, map_figures, traces_figure
from senseloop.blocks.scoring.measures import Totals, relative_errors, settling_time
from senseloop.engine.core import Clock, Horizon, Logging, Recording, Series, Signal
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, Number, PositiveNumber, Scalar
from senseloop.plotting.figures import Figure


class Scorer(Comparator, Logging):
    """Scores the error e = estimate - truth: overall, by field and by channel.

    `rmse` is sqrt(mean(e²)), `relative_rmse` is ‖e‖ / ‖truth‖ and `max_error` is max |e|. A field
    or channel also has `final_relative_error`, its largest |e / truth| at the last time.
    Those pool all channels, whatever their units. `worst_relative_rmse` and the overall
    `final_relative_error` have no unit: each is the largest over the fields and other channels.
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

    def cautions(self) -> Iterator[InputError]:
        truth = self.incoming[0]
        for channel, one, other in zip(truth.channels, *self._units(), strict=True):
            if one and other and one != other:
                yield InputError(
                    f"the truth's '{channel}' is in {one} but the estimate's is in {other}, and "
                    "nothing is converted. Give both the same unit."
                )
                return

    def _units(self) -> list[list[str]]:
        """Those of the truth and of the estimate, in the truth's order."""
        truth, estimate = (np.array(one.units or [""] * one.size) for one in self.incoming)
        return [truth.tolist(), estimate[matching_places(*self.incoming)].tolist()]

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
        log, (truth, estimate) = recording.log, self.incoming
        if self.sampled:
            pair = compare(
                Series(log.time, log.values[:, : truth.size], truth),
                Series(log.time, log.values[:, truth.size :], estimate),
            )
        else:
            pair = compare(recording.inputs["truth"], recording.inputs["estimate"])
        units = tuple(one or other for one, other in zip(*self._units(), strict=True))
        return replace(pair, signal=replace(pair.signal, units=units if any(units) else None))

    def scores(self, recording: Recording) -> Mapping[str, Any]:
        whole = self.comparison(recording)
        scored, signal = whole.since(self.after), whole.signal
        fields = {name: signal.groups[name] for name in signal.meshes}
        totals = Totals.of(scored.error, scored.truth)
        overall, *by_field = totals.pooled([range(signal.size), *fields.values()]).measures()
        parts = {
            "by_field": _by_name(fields, by_field, signal),
            "by_channel": _by_name(signal.channels, totals.measures(), signal),
        }
        relative_rmses = [part["relative_rmse"] for part in parts_of(parts).values()]
        absent = np.isnan(scored.truth)
        missing = {
            "missing_truth": int((scored.due & absent).sum()),
            "missing_estimate": int((scored.due & ~absent & np.isnan(scored.estimate)).sum()),
        }
        return {
            **{name: overall[name] for name in ("rmse", "relative_rmse", "max_error")},
            "settling_time": self._settling_time(recording, whole),
            **consistency(recording, scored),
            "values": int(totals.count.sum()),
            **{name: count for name, count in missing.items() if count},
            "worst_relative_rmse": float(np.fmax.reduce(relative_rmses, initial=np.nan)),
            "final_relative_error": overall["final_relative_error"],
            **parts,
        }

    def _settling_time(self, recording: Recording, whole: Comparison) -> float:
        fields = [whole.signal.groups[name] for name in whole.signal.meshes]
        std = reported_std(recording, whole)
        errors = relative_errors(whole.error, whole.truth, fields)
        stds = None if std is None else relative_errors(std, whole.truth, fields)
        return settling_time(whole.time, errors, self.tolerance, stds)

    def figures(self, recording: Recording) -> Iterator[Figure]:
        whole = self.comparison(recording)
        if len(whole.time) > 1:
            view = View.of(recording, whole, self.after)
            yield traces_figure(view)
            yield convergence_figure(view, self.tolerance, self._settling_time(recording, whole))
            yield from map_figures(view)


def _by_name(
    names: Iterable[str], measures: Iterable[Mapping[str, float]], signal: Signal
) -> dict[str, dict[str, Any]]:
    """The measures of each channel or field, with its `unit` if it has one."""
    found: dict[str, dict[str, Any]] = dict(zip(names, map(dict, measures), strict=True))
    for name, part in found.items():
        if signal.units and (unit := signal.units[signal.groups[name][0]]):
            part["unit"] = unit
    return found
