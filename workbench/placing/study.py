"""The steps `Snapshots`, `POD` and `Placement` on one table, and the files that they leave."""

import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeVar

from senseloop.blocks.design.placement.layout import Layout
from senseloop.blocks.design.placement.placement import Placement
from senseloop.blocks.design.placement.storage import layout_json
from senseloop.blocks.design.placement.validation import split
from senseloop.blocks.design.reduction.basis import SnapshotSet
from senseloop.blocks.design.reduction.pod import POD
from senseloop.blocks.design.reduction.snapshots import Snapshots
from senseloop.engine.core import DesignStep
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Scope, validated
from senseloop.output.files import write_csv, write_json, write_text
from senseloop.placing.curve import Curve, error_curve
from senseloop.tables import read_table

_FOLDS, _MOST_FOLDS = 5, 50
_Step = TypeVar("_Step", bound=DesignStep)


@dataclass(frozen=True, eq=False)
class Study:
    source: Snapshots
    gathered: SnapshotSet
    """With their gaps, since each fold deals with its own."""
    pod: POD
    placement: Placement
    layout: Layout
    curve: Curve | None = None

    def validated(self, folds: int | None, block: float | None) -> Self:
        if folds is not None and not 2 <= folds <= _MOST_FOLDS:
            raise InputError(f"`folds` is {folds}. Give a number from 2 to {_MOST_FOLDS}.")
        if block is not None and not block > 0:
            raise InputError(f"`block` is {block:g}. Give a length of time above 0.")
        parts = split(self.gathered, folds or _FOLDS, block)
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

    def save(self, folder: Path) -> None:
        write_text(folder / "layout.json", layout_json(self.layout))
        write_json(folder / "summary.json", self.summary())
        if self.curve:
            write_csv(folder / "curve.csv", *self.curve.table())


def study_table(given: Mapping[str, Any], began: float) -> Study:
    """Each step takes its own parameters from `given`. The time limit counts from `began`."""

    def step(kind: type[_Step], **inputs: Any) -> _Step:
        own = {name: value for name, value in given.items() if name in kind.model_fields}
        return validated(kind, own | inputs, Scope(), "option")

    if not Path(given["path"]).is_file():
        read_table(given["path"])  # It says what is there instead.
    source = step(Snapshots)
    gathered = source.gather()
    pod = step(POD, snapshots=source.completed(gathered))
    placement = step(Placement, basis=pod.design())
    if given.get("all_priced"):
        _require_prices(placement)
    # Python's start and exit take their share, and a slow table still leaves the search one.
    left = max(began + 0.9 * placement.time_limit - time.monotonic(), placement.time_limit / 5)
    layout = placement.model_copy(update={"time_limit": left}).design()
    return Study(source, gathered, pod, placement, layout)


def _require_prices(placement: Placement) -> None:
    """A place that a table of costs forgot would otherwise cost 1, and look like a bargain."""
    places = placement.basis.places
    settled = places.select([*placement.costs, *placement.forbidden])
    if placement.candidates is not None:
        settled |= ~places.select(placement.candidates)
    if not settled.all():
        raise InputError(
            f"the table of `costs` has none for '{places.names[settled.argmin()]}'. "
            "Add it, or put the place under `forbidden`."
        )
