"""The best sensor network for each budget."""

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
from senseloop.studies import genetic, measures, statistics
from senseloop.studies.findings import Findings, Row, Table, failures, run_row
from senseloop.studies.network_figures import Shown, illustrate
from senseloop.studies.network_index import Errors, index_of, judged
from senseloop.studies.runs import Execution, check_count, run_all
from senseloop.studies.space import Network, Space
from senseloop.studies.task import Run, Task
from senseloop.studies.winner import standalone_text

_MOST_EXHAUSTED = 2000
"""About as many networks as the genetic algorithm may try for the default budgets."""
_MOST_DEFAULT_BUDGETS = 20
_MOST_BUDGETS = 1000
"""Each has a file of its own."""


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
    trials = _Trials(draft, space, seeds, execution)
    few = not space.exceeds(_MOST_EXHAUSTED, amounts[-1])
    if search == "exhaustive" or (search == "auto" and few):
        trials.assess(space.within(amounts[-1]))
        method = "Exhaustive search"
    else:
        random = np.random.default_rng(circuit.netlist.simulation.seed)
        genetic.evolve(space.options, space.cost, amounts, trials.assess, random)
        method = "The genetic algorithm"

    ranking = trials.ranking()
    leaders = {b: [one for one in ranking if space.cost(one) <= b][:2] for b in amounts}
    rows = [trials.row(budget, *best) for budget, best in leaders.items()]
    table, every = Table(lambda: rows), [run for runs in trials.runs.values() for run in runs]
    failed = sum(run.status != "ok" for run in every)
    text = cache(lambda one: standalone_text(draft, circuit, space.case(one, readable=True)))
    errors = list(trials.runs[space.best][0].values["errors"])[: measures.MOST_CHANNELS]
    size = f"{space.size:,}" if space.size < 10**12 else f"{Decimal(space.size):.2g}"
    return Findings(
        "network",
        table,
        Table(trials.run_rows),
        [f"{method} ran {len(ranking):,} of {size} networks.", *_remarks(trials, rows)],
        {"runs": len(every), "failed": failed, "reused": trials.reused},
        draft,
        ["budget", "network", "cost", "index", *errors],
        partial(
            illustrate,
            [(space.cost(one), trials.index(one)) for one in ranking],
            [trials.shown(budget, best[0]) for budget, best in leaders.items()],
        ),
        {_file(budget): text(best[0]) for budget, best in leaders.items()},
    )


class _Trials:
    """The networks that have been run, each once with every seed."""

    def __init__(self, draft: Draft, space: Space, seeds: int, execution: Execution) -> None:
        dearest = max(space.places, key=lambda place: place.sensors[-1].cost)
        plotted = space.arrays[dearest.block].readings[dearest.reading]
        needless = ["record", *(f"{name}.catalogue" for name in space.arrays)]
        bare = draft.with_values({path: [] for path in needless})
        self.task = Task(bare, Errors(plotted))
        self.space, self.seeds, self.execution = space, seeds, execution
        self.runs: dict[Network, list[Run]] = {}
        self.indexes: dict[Network, list[float]] = {}
        self.reused = 0

    def assess(self, networks: list[Network]) -> Mapping[Network, float]:
        best = self.space.best
        if new := [one for one in dict.fromkeys([best, *networks]) if one not in self.runs]:
            done = run_all(self.task, [*map(self.space.case, new)], self.seeds, self.execution)
            self.runs |= {one: runs for one, (_, runs) in zip(new, done, strict=True)}
            self.reused += done.reused
        if fault := failures(self.runs[best])["message"]:
            raise RunError(f"{fault}\nThat is with the best sensors, by which all are judged.")
        for one in new:
            self.runs[one] = [*map(judged, self.runs[one], self.runs[best])]
            self.indexes[one] = [*map(index_of, self.runs[one], self.runs[best])]
        return {one: self.index(one) for one in networks}

    def index(self, network: Network) -> float:
        return statistics.mean(self.indexes[network])

    def ranking(self) -> list[Network]:
        """The best first, and of equals the cheapest."""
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

    def shown(self, budget: float, winner: Network) -> Shown:
        values = self.runs[winner][0].values
        label, index = self.space.label(winner), self.index(winner)
        return Shown(budget, label, index, values.get("plotted", ""), values.get("curves"))


def _check_scored(circuit: Circuit) -> None:
    if not any(isinstance(part.block, Scorer) for part in model_of(circuit).parts.values()):
        message = "networks are judged by a Scorer, and there is none. Wire the estimate to one."
        raise InputError(message, file=circuit.netlist.document.file)


def _budgets(given: Iterable[float] | None, most: float) -> list[float]:
    """By default, round steps up to the cost of the best network."""
    if given is None:
        decade = 10.0 ** math.floor(math.log10(most / _MOST_DEFAULT_BUDGETS)) if most else 1
        step = next(k * decade for k in (1, 2, 5, 10) if k * decade * _MOST_DEFAULT_BUDGETS >= most)
        given = [*(float(f"{k * step:.12g}") for k in range(1, math.ceil(most / step))), most]
    budgets = list(given)
    if not budgets or not all(_is_amount(budget) for budget in budgets):
        raise InputError("budgets are numbers of zero or more. Give them as in 2,12,36.")
    if len(budgets) > _MOST_BUDGETS:
        raise InputError(f"there are over the limit of {_MOST_BUDGETS:,} budgets. Give fewer.")
    return sorted({float(budget) for budget in budgets})


def _is_amount(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and 0 <= float(value) < math.inf


def _file(budget: float) -> str:
    return f"budget-{budget:.12g}.yaml"


def _remarks(trials: _Trials, rows: Sequence[Row]) -> Iterator[str]:
    if failing := [one for one in trials.runs if failures(trials.runs[one])["failed"]]:
        label, cause = trials.space.label(failing[0]), failures(trials.runs[failing[0]])["message"]
        yield f"{len(failing):,} of them had a run fail, which scores 0. With '{label}', {cause}"
    close = [row for row in rows if row["clear"] is False]
    for row in close:
        yield (
            f"At budget {row['budget']:g}, the winner is not clearly better than "
            f"'{row['runner_up']}'."
        )
    if trials.seeds == 1:
        yield "One seed cannot say how sure a winner is. Ask for more seeds."
    elif not close:
        yield "Every winner is clearly better than its runner-up."
