"""Runs the steps `Snapshots`, `POD` and `Placement` on one table, and saves their results."""

import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeVar

from senseloop.blocks.design.placement.cross_validation import split
from senseloop.blocks.design.placement.layout import Layout
from senseloop.blocks.design.placement.placement import Placement
from senseloop.blocks.design.placement.storage import layout_json
from senseloop.blocks.design.reduction.basis import SnapshotSet
from senseloop.blocks.design.reduction.pod import POD
from senseloop.blocks.design.reduction.snapshots import Snapshots
from senseloop.engine.core import DesignStep
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Scope, validated
from senseloop.output.files import write_csv, write_text
from senseloop.output.folder import ResultFolder, Writer
from senseloop.placing.curve import Curve, error_curve
from senseloop.tables import read_table

FILES = ("layout.json", "curve.csv")
_DEFAULT_FOLDS, _MAX_FOLDS = 5, 50
_RUN_SHARE = 0.9  # Of the time limit. The rest is for Python to start and to exit.
_Step = TypeVar("_Step", bound=DesignStep)


@dataclass(frozen=True, eq=False)
class Study:
    source: Snapshots
    raw_snapshots: SnapshotSet
    """The snapshots with their gaps, since each fold fills or drops its own."""
    pod: POD
    placement: Placement
    layout: Layout
    curve: Curve | None = None

    def validated(self, folds: int | None, block: float | None) -> Self:
        if folds is not None and not 2 <= folds <= _MAX_FOLDS:
            raise InputError(f"`folds` is {folds}. Give a number from 2 to {_MAX_FOLDS}.")
        if block is not None and not block > 0:
            raise InputError(f"`block` is {block:g}. Give a length of time above 0.")
        parts = split(self.raw_snapshots, folds or _DEFAULT_FOLDS, block)
        return replace(self, curve=error_curve(parts, self.source, self.pod, self.placement))

    @property
    def steps(self) -> dict[str, tuple[DesignStep, Any]]:
        return {
            "layout": (self.placement, self.layout),
            "basis": (self.pod, self.layout.basis),
            "snapshots": (self.source, self.pod.snapshots),
        }

    @property
    def sensors(self) -> list[tuple[str, str, float]]:
        """Each sensor's name, field and position, as they were read from the headings."""
        sensors = self.layout.sensors
        return list(zip(sensors.names, sensors.fields, sensors.positions.tolist(), strict=True))

    @property
    def verdict(self) -> str:
        layout = self.layout
        if layout.proven:
            return f"By {layout.criterion}, no layout within the constraints is better."
        cause = " The search reached its time limit." * layout.timed_out
        return f"The value is within {layout.gap:.2%} of the best possible.{cause}"

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {"format": 1}
        for step, found in self.steps.values():
            summary |= step.summary(found)
        if self.curve:
            summary["held_out_rmse"] = self.curve.asked.rmse
            summary["curve"] = [asdict(point) for point in self.curve.points]
        return summary

    def save(self, folder: ResultFolder, report: str | None) -> None:
        writers: dict[str, Writer] = {
            "layout.json": lambda path: write_text(path, layout_json(self.layout))
        }
        if curve := self.curve:
            writers["curve.csv"] = lambda path: write_csv(path, *curve.table())
        if report is not None:
            writers["report.html"] = lambda path: write_text(path, report)
        folder.save(writers, self.summary())


def study_table(given: Mapping[str, Any], began: float) -> Study:
    """Run the steps with the parameters in `given`. The time limit counts from `began`."""

    def step(kind: type[_Step], **inputs: Any) -> _Step:
        own = {name: value for name, value in given.items() if name in kind.model_fields}
        return validated(kind, own | inputs, Scope(), "option")

    if not Path(given["path"]).is_file():
        read_table(given["path"])  # Raises the error that suggests similar file names.
    source = step(Snapshots)
    raw_snapshots = source.gather()
    pod = step(POD, snapshots=source.completed(raw_snapshots))
    placement = step(Placement, basis=pod.design())
    if given.get("all_priced"):
        _require_prices(placement)
    deadline = began + _RUN_SHARE * placement.time_limit
    # The search gets a fifth of the limit, however long the table took to read.
    left = max(deadline - time.monotonic(), placement.time_limit / 5)
    layout = placement.model_copy(update={"time_limit": left}).design()
    return Study(source, raw_snapshots, pod, placement, layout)


def _require_prices(placement: Placement) -> None:
    """Refuse a table of costs that omits a candidate, which would silently cost 1."""
    places = placement.basis.places
    covered = places.select([*placement.costs, *placement.forbidden])
    if placement.candidates is not None:
        covered |= ~places.select(placement.candidates)
    if not covered.all():
        raise InputError(
            f"the table of `costs` has none for '{places.names[covered.argmin()]}'. "
            "Add it, or put the place under `forbidden`."
        )
