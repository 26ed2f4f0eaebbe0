"""Every choice of a `Variant`, on the same noise."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from senseloop.blocks.scoring.measures import root_mean_square
from senseloop.engine.diagram import SECTIONS, is_variant
from senseloop.engine.errors import InputError, suggest
from senseloop.engine.running import Outcome
from senseloop.loading.draft import Draft
from senseloop.studies import measures, statistics
from senseloop.studies.compare_figures import illustrate
from senseloop.studies.findings import Findings, Row, Table, divergences, failures, run_row
from senseloop.studies.runs import Execution, run_all
from senseloop.studies.task import Run, Task

_SCORES = ("rmse", "relative_rmse", "nis", "nees", "coverage", "settling_time")
_TIME = "us_per_sample"
_MOST_PLOTTED = 6


def compare(draft: Draft, block: str, seeds: int, execution: Execution) -> Findings:
    choices = _choices(draft, block)
    cases = [{f"{block}.active": choice} for choice in choices]
    runs = run_all(Task(draft, _Measure(block)), cases, seeds, execution, lenient=True)
    by_choice = {choice: some for choice, (_, some) in zip(choices, runs, strict=True)}
    every = [run for some in by_choice.values() for run in some]
    scorers = list(dict.fromkeys(name for run in every for name in run.values.get("scorers", ())))
    rows = [
        _row(choice, some, block, scorer)
        for scorer in scorers or [""]
        for choice, some in by_choice.items()
    ]
    table = Table(lambda: rows)
    failed = sum(run.status != "ok" for run in every)
    shown = [
        "choice",
        *["scorer"] * (len(scorers) > 1),
        *(name for name in (*_SCORES, _TIME) if name in table.columns and name != "relative_rmse"),
        *["evaluator"] * any(row["evaluator"] == "native" for row in rows if _TIME in row),
        *["failed", "message"] * bool(failed),
    ]
    notes = [f"Means of {seeds:,} seeds, with 95 % confidence intervals."] * (seeds > 1)
    verdicts = [verdict for scorer in scorers for verdict in _verdict(by_choice, scorer)]
    each = Table(
        lambda: (
            run_row({"choice": choice}, run, run.values.get("scores", {}))
            for choice, some in by_choice.items()
            for run in some
        )
    )
    return Findings(
        "compare",
        table,
        each,
        [*notes, *divergences(each, "choice"), *verdicts],
        {"runs": len(every), "failed": failed, "reused": runs.reused},
        draft,
        shown,
        partial(illustrate, by_choice, scorers),
    )


def _choices(draft: Draft, block: str) -> list[str]:
    document = draft.document
    sections = [document.data.get(s) for s in SECTIONS] if isinstance(document.data, dict) else []
    specs = {name: spec for s in sections if isinstance(s, dict) for name, spec in s.items()}
    variants = [name for name, spec in specs.items() if is_variant(spec)]
    if block not in variants or not isinstance(specs[block].get("choices"), dict):
        draft.circuit()  # a fault of the file itself says more
        hint = suggest(block, variants) if variants else "Put the blocks to compare into one."
        raise InputError(f"there is no Variant '{block}'. {hint}", file=document.file)
    if (leader := specs[block].get("follows")) is not None:
        raise InputError(f"'{block}' follows '{leader}'. Compare that one.", file=document.file)
    return [str(choice) for choice in specs[block]["choices"]] or [""]


@dataclass(frozen=True)
class _Measure:
    block: str

    def __call__(self, outcome: Outcome, repeat: int) -> dict[str, Any]:
        scorers = [name for name, scores in outcome.scores.items() if "by_channel" in scores]
        return {
            "scores": measures.scores_of(outcome),
            "scorers": scorers,
            _TIME: 1e6 * outcome.seconds["running"] / self.samples(outcome),
            "evaluator": "native" if outcome.native else "casadi",
            "curves": {} if repeat else dict(_curves(outcome)),
        }

    def samples(self, outcome: Outcome) -> int:
        """The block's hits, or the output times if it has none."""
        block = outcome.circuit.blocks.get(self.block)
        clock = block and block.hit_clock()
        hits = clock.hits(outcome.time[0], outcome.time[-1]) if clock else ()
        return len(hits) or len(outcome.time)


def _curves(outcome: Outcome) -> Iterator[tuple[str, dict[str, str]]]:
    """By title: each scorer's error and some of its channels, or else some recorded channels."""
    scored = list(measures.comparisons(outcome))
    for name, _, whole in scored:
        due = whole.due.any(axis=1)
        time, size = whole.time[due], whole.signal.size
        yield name, measures.packed(time=time, error=root_mean_square(whole.error[due], 1))
        for i in np.linspace(0, size - 1, min(size, _MOST_PLOTTED)).round().astype(int):
            title = f"{name}: " * (len(scored) > 1) + whole.signal.channels[i]
            truth, estimate = whole.truth[due, i], whole.estimate[due, i]
            yield f"{title} ", measures.packed(time=time, truth=truth, value=estimate)
    for name, values in [] if scored else [*measures.narrow_channels(outcome)][:_MOST_PLOTTED]:
        yield name, measures.packed(time=outcome.time, value=values)


def _row(choice: str, runs: Sequence[Run], block: str, scorer: str) -> Row:
    row: Row = {"choice": choice, "scorer": scorer}
    finished = [run.values for run in runs if run.status == "ok"]
    for name in _SCORES if finished else ():
        owned = (f"{owner}.{name}" for owner in (scorer, block))
        if key := next((key for key in owned if key in finished[0]["scores"]), None):
            values = [found["scores"].get(key, math.nan) for found in finished]
            row |= {name: statistics.mean(values), f"{name}_margin": statistics.margin(values)}
    if finished:
        fastest = min(finished, key=lambda found: found[_TIME])  # the least disturbed
        row |= {_TIME: fastest[_TIME], "evaluator": fastest["evaluator"]}
    return row | failures(runs)


def _verdict(by_choice: Mapping[str, Sequence[Run]], scorer: str) -> Iterator[str]:
    errors = {
        choice: [run.values.get("scores", {}).get(f"{scorer}.rmse", math.nan) for run in runs]
        for choice, runs in by_choice.items()
    }
    sound = {choice: values for choice, values in errors.items() if np.isfinite(values).all()}
    if len(sound) < 2:
        return
    best = min(sound, key=lambda choice: statistics.mean(sound[choice]))
    least, text = sound.pop(best), f"'{best}' has the least {scorer}.rmse"
    close = [f"'{c}'" for c, values in sound.items() if not statistics.clearly_above(values, least)]
    if len(least) == 1:
        yield f"{text}. One seed cannot say how sure that is."
    elif close:
        yield f"{text}, but is not clearly better than {', '.join(close)}."
    else:
        yield f"{text}, clearly less than any other choice that ran."
