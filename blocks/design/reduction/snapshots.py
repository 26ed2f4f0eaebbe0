"""The design step that gathers states of a plant, from a simulation or from a table."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from senseloop.blocks.design.reduction.basis import SnapshotSet, fill_gaps
from senseloop.blocks.design.reduction.figures import snapshot_maps
from senseloop.blocks.grid import Grid
from senseloop.engine.core import DesignStep
from senseloop.engine.diagram import DiagramFile, WireReader, connect
from senseloop.engine.errors import InputError, at_key
from senseloop.engine.parameters import BY_FIELD, File, Fixed, FixedVector, Names
from senseloop.engine.running import simulate
from senseloop.plotting.figures import Figure
from senseloop.tables import TableOptions, read_table

_ROUNDING = 1e-12  # relative; keeps a snapshot that is at `after` or `before` but for rounding
_FILL_MODES = 10  # the highest rank of the gappy POD that fills missing values


class Snapshots(DiagramFile, DesignStep, TableOptions):
    """Collects states for a basis: a `signal` of another `diagram`, or the table at `path`."""

    signal: str | None = Field(None, description="What to take from the diagram: block.port.")
    path: File | None = Field(None, description="A table with a column for each place.")
    time: str | None = Field(None, description="The table's column of times; found if absent.")
    columns: Names | None = Field(None, description="The table's columns; all by default.")
    length: Annotated[Fixed, Field(gt=0)] | None = Field(
        None, description="Length of the domain, if the table gives only node numbers."
    )
    after: Fixed | None = Field(None, description="Leaves out snapshots before this time.")
    before: Fixed | None = Field(None, description="Leaves out snapshots after this time.")
    positions: Annotated[dict[str, FixedVector] | FixedVector, BY_FIELD] | None = Field(
        None,
        description="Positions for the basis and candidate sensors: a number of evenly spaced "
        "positions, a list of them, or either for each field. The whole mesh by default.",
    )
    incomplete: Literal["drop", "fill"] = Field(
        "drop", description="What to do with rows that have gaps."
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.diagram is None) == (self.path is None):
            raise ValueError("give either a `diagram` and its `signal`, or the `path` of a table.")
        if (self.diagram is None) != (self.signal is None):
            raise ValueError("`diagram` and `signal` go together, as in `signal: plant.state`.")
        return self

    def design(self) -> SnapshotSet:
        return self.completed(self.gather())

    def gather(self) -> SnapshotSet:
        """The snapshots between `after` and `before`. Gaps stay, but empty columns are removed."""
        whole = self._simulate() if self.path is None else self._read_table()
        after = -np.inf if self.after is None else self.after - _ROUNDING * abs(self.after)
        before = np.inf if self.before is None else self.before + _ROUNDING * abs(self.before)
        rows = (whole.times >= after) & (whole.times <= before)
        if not rows.any():
            raise InputError(
                f"no snapshot lies between `after` and `before`. The times run from "
                f"{whole.times[0]:g} to {whole.times[-1]:g}.",
                key=("after",),
            )
        empty = np.isnan(whole.values[rows]).all(axis=0)
        if empty.all():
            raise InputError("every value is missing. Check the columns and the span of time.")
        grid = whole.grid[np.flatnonzero(~empty)]
        with at_key("positions"):
            places = self._places(grid)
            grid.sampler(places)
        left_out = whole.grid[np.flatnonzero(empty)].names
        values = whole.values[np.ix_(rows, ~empty)]
        return SnapshotSet(grid, whole.times[rows], values, places, empty=left_out)

    def completed(self, snapshots: SnapshotSet) -> SnapshotSet:
        """Removes the gaps: incomplete rows are dropped, or filled from the other columns."""
        gaps = np.isnan(snapshots.values)
        incomplete = gaps.any(axis=1)
        rows = ~gaps.all(axis=1) if self.incomplete == "fill" else ~incomplete
        values = snapshots.values[rows]
        if not rows.any() or np.isnan(values).all(axis=0).any():
            worst = int(gaps.sum(axis=0).argmax())
            raise InputError(
                f"no row is complete, and '{snapshots.grid.names[worst]}' lacks the most values, "
                f"{gaps[:, worst].sum()} of {len(gaps)}. Leave it out of `columns`"
                + ("." if self.incomplete == "fill" else ", or set `incomplete` to fill.")
            )
        if np.isnan(values).any():
            values = fill_gaps(values, int(np.clip(min(values.shape) // 3, 1, _FILL_MODES)))
        times = snapshots.times[rows]
        return replace(snapshots, times=times, values=values, incomplete=int(incomplete.sum()))

    def summary(self, found: SnapshotSet) -> Mapping[str, Any]:
        facts: dict[str, Any] = {"snapshots": len(found.times), "places": len(found.places)}
        if found.incomplete:
            action = "filled" if self.incomplete == "fill" else "dropped"
            facts[f"incomplete_rows_{action}"] = found.incomplete
        return facts | ({"empty_columns": list(found.empty)} if found.empty else {})

    def figures(self, found: SnapshotSet) -> Iterator[Figure]:
        yield from snapshot_maps(found)

    def _simulate(self) -> SnapshotSet:
        netlist, name = self.netlist, str(self.signal)
        wires = WireReader(netlist.document, netlist.entries, netlist.blocks, {})
        if (source := wires.source(name, ())) is None:
            raise InputError(wires.problems[0].message, key=("signal",))
        outcome = simulate(connect(replace(netlist, record={name: source})))
        if outcome.status == "interrupted":
            raise KeyboardInterrupt
        if outcome.status == "failed":
            raise InputError(f"its diagram failed: {outcome.message}", key=("diagram",))
        series = outcome.signals[name]
        grid = Grid.of_signal(series.signal)
        return SnapshotSet(grid, series.time, series.values, grid)

    def _read_table(self) -> SnapshotSet:
        assert self.path is not None
        table = read_table(self.path, time=self.time, columns=self.columns, options=self)
        grid = Grid.of_columns(table.names)
        if self.length is not None:
            with at_key("length"):
                grid = grid.stretched(self.length)
        times = np.arange(len(table.values), dtype=float) if table.times is None else table.times
        return SnapshotSet(grid, times, table.values, grid)

    def _places(self, grid: Grid) -> Grid:
        if self.positions is None:
            return grid
        given: Any = self.positions
        wanted = given if isinstance(given, dict) else dict.fromkeys(grid.members, given)
        places = {}
        for field, spots in wanted.items():
            axis = grid.axis(field)
            if len(spots) == 1:
                if spots[0] % 1 or not 2 <= spots[0] <= len(axis):
                    raise InputError(
                        f"one number is a count of positions, from 2 to the {len(axis)} nodes of "
                        f"'{field}'. Give such a count, or a list of positions."
                    )
                spots = np.linspace(axis[0], axis[-1], int(spots[0]))
            places[field] = np.unique(spots)
        return Grid.at(places)
