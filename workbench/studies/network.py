"""Sensor network design: the best network for each budget, by exhaustive or genetic search."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cache, partial
from typing import Any

import numpy as np

from senseloop.blocks.scoring.scorer import Scorer
from senseloop.engine import limits
from senseloop.engine.compiling import model_of
from senseloop.engine.diagram import Circuit
from senseloop.engine.errors import InputError, RunError, suggest
from senseloop.loading.draft import Draft
from senseloop.loading.paths import with_paths
from senseloop.output import files
from senseloop.studies import genetic, measures, statistics
from senseloop.studies.findings import Findings, Row, Table, failures, run_row
from senseloop.studies.network_figures import Winner, add_figures
from senseloop.studies.network_index import StateErrors, mark_diverged, performance_index
from senseloop.studies.runs import Execution, check_count, run_all
from senseloop.studies.space import Network, Space
from senseloop.studies.task import Case, Run, Task

_MAX_EXHAUSTIVE = 2000
"""`auto` searches exhaustively up to this size, about what the genetic algorithm would try."""
_MAX_DEFAULT_BUDGETS = 20
_MAX_BUDGETS = 1000
"""Limited because each budget writes a diagram file."""


def network(
    draft: Draft, budgets: Iterable[float] | None, search: str, seeds: int, execution: Execution
) -> Findings:
    if search not in (known := ("auto", "exhaustive", "genetic")):
        raise InputError(f"there is no search '{search}'. {suggest(search, known)}")
    circuit = draft.circuit()
    space = Space(circuit)
    _check_scored(circuit)
    amounts = _budgets(budgets, space.cost(space.best))
    check_count(1, seeds)
    if search == "exhaustive" and space.exceeds(limits.RUNS // seeds, amounts[-1]):
        raise InputError(
            f"an exhaustive search would be over the limit of {limits.RUNS:,} runs for one study. "
            "Lower the greatest budget, or ask for the genetic search."
        )
    if execution.output:
        execution.output.check([*map(_file, amounts)])
    evaluator = _Evaluator(draft, space, seeds, execution)
    few = not space.exceeds(_MAX_EXHAUSTIVE, amounts[-1])
    if search == "exhaustive" or (search == "auto" and few):
        evaluator.evaluate(space.within(amounts[-1]))
        method = "Exhaustive search"
    else:
        random = np.random.default_rng(circuit.netlist.simulation.seed)
        genetic.evolve(space.options, space.cost, amounts, evaluator.evaluate, random)
        method = "The genetic algorithm"

    ranking = evaluator.ranking()
    leaders = {b: [one for one in ranking if space.cost(one) <= b][:2] for b in amounts}
    rows = [evaluator.row(budget, *best) for budget, best in leaders.items()]
    table, all_runs = Table(lambda: rows), [run for runs in evaluator.runs.values() for run in runs]
    failed = sum(run.status != "ok" for run in all_runs)
    text = cache(lambda one: _standalone_yaml(draft, circuit, space.case(one, readable=True)))
    errors = list(evaluator.runs[space.best][0].values["errors"])[: measures.MAX_CHANNELS]
    size = f"{space.size:,}" if space.size < 10**12 else f"{Decimal(space.size):.2g}"
    return Findings(
        "network",
        table,
        Table(evaluator.run_rows),
        [f"{method} ran {len(ranking):,} of {size} networks.", *_notes(evaluator, rows)],
        {"runs": len(all_runs), "failed": failed, "reused": evaluator.reused},
        draft,
        ["budget", "network", "cost", "index", *errors],
        partial(
            add_figures,
            [(space.cost(one), evaluator.index(one)) for one in ranking],
            [evaluator.winner_plot(budget, best[0]) for budget, best in leaders.items()],
        ),
        {_file(budget): text(best[0]) for budget, best in leaders.items()},
    )


class _Evaluator:
    """Runs networks with every seed, and caches their runs and performance indexes."""

    def __init__(self, draft: Draft, space: Space, seeds: int, execution: Execution) -> None:
        costliest = max(space.places, key=lambda place: place.sensors[-1].cost)
        plotted = space.arrays[costliest.block].readings[costliest.reading]
        unused = ["record", *(f"{name}.catalogue" for name in space.arrays)]
        bare = draft.with_values({path: [] for path in unused})
        self.task = Task(bare, StateErrors(plotted))
        self.space, self.seeds, self.execution = space, seeds, execution
        self.runs: dict[Network, list[Run]] = {}
        self.indexes: dict[Network, list[float]] = {}
        self.reused = 0

    def evaluate(self, networks: list[Network]) -> Mapping[Network, float]:
        best = self.space.best
        if new := [one for one in dict.fromkeys([best, *networks]) if one not in self.runs]:
            done = run_all(self.task, [*map(self.space.case, new)], self.seeds, self.execution)
            self.runs |= {one: runs for one, (_, runs) in zip(new, done, strict=True)}
            self.reused += done.reused
        if error := failures(self.runs[best])["message"]:
            raise RunError(f"{error}\nThat is with the best sensors, by which all are judged.")
        for one in new:
            self.runs[one] = [*map(mark_diverged, self.runs[one], self.runs[best])]
            self.indexes[one] = [*map(performance_index, self.runs[one], self.runs[best])]
        return {one: self.index(one) for one in networks}

    def index(self, network: Network) -> float:
        return statistics.mean(self.indexes[network])

    def ranking(self) -> list[Network]:
        """The networks by falling index. Ties go to the cheaper one."""
        return sorted(self.runs, key=lambda one: (-self.index(one), self.space.cost(one), one))

    def row(self, budget: float, winner: Network, second: Network | None = None) -> Row:
        indexes, runs = self.indexes[winner], self.runs[winner]
        finished = [run.values["errors"] for run in runs if run.status == "ok"]
        row = {
            "budget": budget,
            "network": self.space.label(winner),
            "cost": self.space.cost(winner),
            "index": self.index(winner),
            "index_margin": statistics.margin(indexes),
            **{
                name: statistics.mean([errors[name] for errors in finished])
                for name in self.runs[self.space.best][0].values["errors"]
            },
            "runner_up": None if second is None else self.space.label(second),
            "runner_up_index": None if second is None else self.index(second),
            "clear": None,
            "diagram": _file(budget),
        }
        if second is not None and self.seeds > 1:
            row["clear"] = statistics.clearly_above(indexes, self.indexes[second])
        return row | failures(runs)

    def run_rows(self) -> Iterator[Row]:
        for one in sorted(self.runs, key=lambda one: (self.space.cost(one), one)):
            labels = {"network": self.space.label(one), "cost": self.space.cost(one)}
            for run, index in zip(self.runs[one], self.indexes[one], strict=True):
                yield run_row(labels, run, {"index": index, **run.values.get("errors", {})})

    def winner_plot(self, budget: float, winner: Network) -> Winner:
        values = self.runs[winner][0].values
        label, index = self.space.label(winner), self.index(winner)
        return Winner(budget, label, index, values.get("plotted", ""), values.get("curves"))


def _check_scored(circuit: Circuit) -> None:
    if not any(isinstance(part.block, Scorer) for part in model_of(circuit).parts.values()):
        message = "networks are judged by a Scorer, and there is none. Wire the estimate to one."
        raise InputError(message, file=circuit.netlist.document.file)


def _budgets(given: Iterable[float] | None, most: float) -> list[float]:
    """The sorted budgets; by default, round steps up to the cost of the best network."""
    if given is None:
        decade = 10.0 ** math.floor(math.log10(most / _MAX_DEFAULT_BUDGETS)) if most else 1
        step = next(k * decade for k in (1, 2, 5, 10) if k * decade * _MAX_DEFAULT_BUDGETS >= most)
        given = [*(float(f"{k * step:.12g}") for k in range(1, math.ceil(most / step))), most]
    budgets = list(given)
    if not budgets or not all(_is_amount(budget) for budget in budgets):
        raise InputError("budgets are numbers of zero or more. Give them as in 2,12,36.")
    if len(budgets) > _MAX_BUDGETS:
        raise InputError(f"there are over the limit of {_MAX_BUDGETS:,} budgets. Give fewer.")
    return sorted({float(budget) for budget in budgets})


def _is_amount(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and 0 <= float(value) < math.inf


def _file(budget: float) -> str:
    return f"budget-{budget:.12g}.yaml"


def _notes(evaluator: _Evaluator, rows: Sequence[Row]) -> Iterator[str]:
    failed = {one: failures(runs) for one, runs in evaluator.runs.items()}
    if failing := [one for one in failed if failed[one]["failed"]]:
        label, cause = evaluator.space.label(failing[0]), failed[failing[0]]["message"]
        yield f"{len(failing):,} of them had a run fail, which scores 0. With '{label}', {cause}"
    close = [row for row in rows if row["clear"] is False]
    for row in close:
        yield (
            f"At budget {row['budget']:g}, the winner is not clearly better than "
            f"'{row['runner_up']}'."
        )
    if evaluator.seeds == 1:
        yield "One seed cannot say how sure a winner is. Ask for more seeds."
    elif not close:
        yield "Every winner is clearly better than its runner-up."


def _standalone_yaml(draft: Draft, circuit: Circuit, case: Case) -> str:
    """The diagram as YAML with the case's values, and with absolute file paths."""
    data = with_paths(draft.with_values(case).document, circuit.netlist.files, str)
    return files.yaml_text({"format": 1, **data})
