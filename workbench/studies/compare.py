"""Compares the choices of a `Variant` on the same noise (common random numbers)."""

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
from senseloop.studies.compare_figures import add_figures
from senseloop.studies.findings import Findings, Row, Table, divergences, failures, run_row
from senseloop.studies.runs import Execution, run_all
from senseloop.studies.task import Run, Task

_SCORES = ("rmse", "relative_rmse", "nis", "nees", "coverage", "settling_time")
_TIME = "us_per_sample"
_MAX_PLOTTED = 6


def compare(draft: Draft, block: str, seeds: int, execution: Execution) -> Findings:
    choices = _choices(draft, block)
    cases = [{f"{block}.active": choice} for choice in choices]
    runs = run_all(Task(draft, _Measure(block)), cases, seeds, execution, lenient=True)
    by_choice = {choice: repeats for choice, (_, repeats) in zip(choices, runs, strict=True)}
    flat = [run for repeats in by_choice.values() for run in repeats]
    scorers = list(dict.fromkeys(name for run in flat for name in run.values.get("scorers", ())))
    rows = [
        _row(choice, repeats, block, scorer)
        for scorer in scorers or [""]
        for choice, repeats in by_choice.items()
    ]
    table = Table(lambda: rows)
    failed = sum(run.status != "ok" for run in flat)
    shown = [
        "choice",
        *["scorer"] * (len(scorers) > 1),
        *(name for name in (*_SCORES, _TIME) if name in table.columns and name != "relative_rmse"),
        *["evaluator"] * any(row["evaluator"] == "native" for row in rows if _TIME in row),
        *["failed", "message"] * bool(failed),
    ]
    notes = [f"Means of {seeds:,} seeds, with 95 % confidence intervals."] * (seeds > 1)
    conclusions = [text for scorer in scorers for text in _conclusion(by_choice, scorer)]
    run_table = Table(
        lambda: (
            run_row({"choice": choice}, run, run.values.get("scores", {}))
            for choice, repeats in by_choice.items()
            for run in repeats
        )
    )
    return Findings(
        "compare",
        table,
        run_table,
        [*notes, *divergences(run_table, "choice"), *conclusions],
        {"runs": len(flat), "failed": failed, "reused": runs.reused},
        draft,
        shown,
        partial(add_figures, by_choice, scorers),
    )


def _choices(draft: Draft, block: str) -> list[str]:
    document = draft.document
    sections = [document.data.get(s) for s in SECTIONS] if isinstance(document.data, dict) else []
    specs = {name: spec for s in sections if isinstance(s, dict) for name, spec in s.items()}
    variants = [name for name, spec in specs.items() if is_variant(spec)]
    if block not in variants or not isinstance(specs[block].get("choices"), dict):
        draft.circuit()  # report errors in the file first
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
        """The number of the block's sample times, or of output times if it is not sampled."""
        block = outcome.circuit.blocks.get(self.block)
        clock = block and block.hit_clock()
        hits = clock.hits(outcome.time[0], outcome.time[-1]) if clock else ()
        return len(hits) or len(outcome.time)


def _curves(outcome: Outcome) -> Iterator[tuple[str, dict[str, str]]]:
    """Curves by title: each scorer's error and some channels, or else some recorded channels."""
    scored = list(measures.comparisons(outcome))
    for name, _, pair in scored:
        due = pair.due.any(axis=1)
        time, size = pair.time[due], pair.signal.size
        yield name, measures.encode_curves(time=time, error=root_mean_square(pair.error[due], 1))
        for i in np.linspace(0, size - 1, min(size, _MAX_PLOTTED)).round().astype(int):
            title = f"{name}: " * (len(scored) > 1) + pair.signal.channels[i]
            truth, estimate = pair.truth[due, i], pair.estimate[due, i]
            yield f"{title} ", measures.encode_curves(time=time, truth=truth, value=estimate)
    for name, values in [] if scored else [*measures.narrow_channels(outcome)][:_MAX_PLOTTED]:
        yield name, measures.encode_curves(time=outcome.time, value=values)


def _row(choice: str, runs: Sequence[Run], block: str, scorer: str) -> Row:
    row: Row = {"choice": choice, "scorer": scorer}
    finished = [run.values for run in runs if run.status == "ok"]
    for name in _SCORES if finished else ():
        owned = (f"{owner}.{name}" for owner in (scorer, block))
        if key := next((key for key in owned if key in finished[0]["scores"]), None):
            values = [found["scores"].get(key, math.nan) for found in finished]
            row |= {name: statistics.mean(values), f"{name}_margin": statistics.margin(values)}
    if finished:
        fastest = min(finished, key=lambda found: found[_TIME])  # least slowed by other work
        row |= {_TIME: fastest[_TIME], "evaluator": fastest["evaluator"]}
    return row | failures(runs)


def _conclusion(by_choice: Mapping[str, Sequence[Run]], scorer: str) -> Iterator[str]:
    """A sentence naming the choice of least RMSE, and whether its lead is significant."""
    errors = {
        choice: [run.values.get("scores", {}).get(f"{scorer}.rmse", math.nan) for run in runs]
        for choice, runs in by_choice.items()
    }
    valid = {choice: values for choice, values in errors.items() if np.isfinite(values).all()}
    if len(valid) < 2:
        return
    best = min(valid, key=lambda choice: statistics.mean(valid[choice]))
    least, text = valid.pop(best), f"'{best}' has the least {scorer}.rmse"
    close = [f"'{c}'" for c, values in valid.items() if not statistics.clearly_above(values, least)]
    if len(least) == 1:
        yield f"{text}. One seed cannot say how sure that is."
    elif close:
        yield f"{text}, but is not clearly better than {', '.join(close)}."
    else:
        yield f"{text}, clearly less than any other choice that ran."
