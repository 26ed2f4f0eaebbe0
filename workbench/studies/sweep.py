"""Parameter sweep: a full factorial grid over values of a diagram, with several seeds."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from senseloop.engine.errors import InputError
from senseloop.engine.running import Outcome
from senseloop.loading.draft import Draft
from senseloop.output import files
from senseloop.studies import statistics
from senseloop.studies.findings import Findings, Row, Table, divergences, failures, run_row
from senseloop.studies.measures import narrow_channels, scores_of
from senseloop.studies.runs import Execution, Runs, check_count, run_all
from senseloop.studies.sweep_figures import add_figures
from senseloop.studies.task import Case, Task

_MAX_SHOWN = 4  # scores in the printed table and the figures


class Grid(Sequence[Case]):
    """The Cartesian product of the values of each path. The last path changes fastest."""

    def __init__(self, axes: Mapping[str, Iterable[Any]]) -> None:
        self.axes = {path: _axis(path, values) for path, values in axes.items()}
        self.size = math.prod(map(len, self.axes.values()))

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, index: Any) -> Any:
        rest, places = range(self.size)[index], {}
        for path, values in reversed(self.axes.items()):
            rest, places[path] = divmod(rest, len(values))
        return {path: values[places[path]] for path, values in self.axes.items()}


def sweep(
    draft: Draft, over: Mapping[str, Iterable[Any]], seeds: int, execution: Execution
) -> Findings:
    grid = Grid(over)
    check_count(grid.size, seeds)
    if seeds > 1 and "simulation.seed" in grid.axes:
        raise InputError("the seed is swept, and `seeds` is given too. Leave out one of them.")
    runs = run_all(Task(draft, _measure), grid, seeds, execution)
    table = Table(partial(_summary_rows, runs))
    shown = _main_scores([name for name in table.columns if f"{name}_margin" in table.columns])
    total, failed = grid.size * seeds, sum(row["failed"] for row in table)
    notes = [f"Means of {seeds:,} seeds, with 95 % confidence intervals."] * (seeds > 1)
    if failed:
        first = next(row["message"] for row in table if row["failed"])
        notes.append(f"{failed:,} of {total:,} runs failed and are in no mean. The first: {first}")
    run_table = Table(
        lambda: (run_row(dict(c), run, run.values) for c, repeats in runs for run in repeats)
    )
    return Findings(
        "sweep",
        table,
        run_table,
        [*notes, *divergences(run_table)],
        {"runs": total, "failed": failed, "reused": runs.reused},
        draft,
        [*grid.axes, *shown, *["failed"] * bool(failed)],
        partial(add_figures, grid.axes, shown, table, run_table),
        _swept=grid.axes,
    )


def _measure(outcome: Outcome, repeat: int) -> dict[str, Any]:
    finals = {f"final.{name}": float(values[-1]) for name, values in narrow_channels(outcome)}
    return scores_of(outcome) | finals


def _summary_rows(runs: Runs) -> Iterator[Row]:
    for case, repeats in runs:
        row = dict(case)
        finished = [run.values for run in repeats if run.status == "ok"]
        for name in dict.fromkeys(name for numbers in finished for name in numbers):
            values = [numbers.get(name, math.nan) for numbers in finished]
            # A score may have the name of a path that is swept.
            column = f"{name} (score)" if name in case else name
            row[column] = statistics.mean(values)
            row[f"{column}_margin"] = statistics.margin(values)
        yield row | failures(repeats)


def _main_scores(numbers: Sequence[str]) -> list[str]:
    """The scores to show: the RMSEs if there are any, or else the first few scores.

    The RMSE of several channels may pool different units, so the worst relative one leads.
    """
    errors = [name for name in numbers if name.endswith((".rmse", ".relative_rmse"))]
    worst = [
        f"{scorer}.worst_relative_rmse"
        for scorer in (name.removesuffix(".rmse") for name in errors)
        if sum(name.startswith(f"{scorer}.rmse.") for name in numbers) > 1
    ]
    return [*worst, *(errors or numbers)][:_MAX_SHOWN]


def _axis(path: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError("this is not a list. Give the values as [1, 2, 3].", file=path)
    plain = files.plain_data(list(values))
    if not plain:
        raise InputError("there are no values. Give at least one.", file=path)
    if len(set(map(repr, plain))) < len(plain):
        raise InputError("a value is given twice. Give each once.", file=path)
    return list(plain)
