"""Compares the choices of a `Variant` on the same noise (common random numbers)."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from senseloop.blocks.scoring.breakdown import MEASURES
from senseloop.engine.diagram import SECTIONS, is_variant
from senseloop.engine.errors import InputError, suggest
from senseloop.loading.draft import Draft
from senseloop.plotting.figures import with_unit
from senseloop.studies import statistics
from senseloop.studies.compare_figures import add_figures
from senseloop.studies.compare_measure import TIME, CompareMeasure
from senseloop.studies.findings import Detail, Findings, Row, Table, divergences, failures, run_row
from senseloop.studies.runs import Execution, run_all
from senseloop.studies.task import Run, Task

_WORST, _FINAL = "worst_relative_rmse", "final_relative_error"
_RANKING = (_WORST, *MEASURES, "settling_time")
"""The scores of which less is better."""
_CONSISTENCY = ("nis", "nees", "coverage")
_SCORES = ("rmse", "relative_rmse", *_CONSISTENCY, "settling_time")
_BY_PART = ("rmse", "relative_rmse", _FINAL)

ByChoice = Mapping[str, Sequence[Run]]


def compare(
    draft: Draft, block: str, seeds: int, execution: Execution, by: str | None = None
) -> Findings:
    """Ranks by the score `by`, such as `rmse.T`, or else by `worst_relative_rmse`."""
    choices = _choices(draft, block)
    if by is not None:
        _check_score(by.partition(".")[0], _RANKING)
    cases = [{f"{block}.active": choice} for choice in choices]
    runs = run_all(Task(draft, CompareMeasure(block)), cases, seeds, execution, lenient=True)
    by_choice = {choice: repeats for choice, (_, repeats) in zip(choices, runs, strict=True)}
    flat = [run for repeats in by_choice.values() for run in repeats]
    units: dict[str, dict[str, str]] = {}
    for run in flat:
        for scorer, parts in run.values.get("units", {}).items():
            units[scorer] = units.get(scorer, {}) | parts
    if by is not None and any(run.status == "ok" for run in flat):
        if not units:
            message = "there is no Scorer, so there is nothing to rank by. Add one."
            raise InputError(message, file=draft.document.file)
        of_parts = (f"{name}.{part}" for name in MEASURES for one in units.values() for part in one)
        _check_score(by, [*_RANKING, *of_parts])
    by = by or _WORST
    rows = [
        row
        for scorer in units or [""]
        for row in _rows(by_choice, block, scorer, units.get(scorer, ()), by)
    ]
    table = Table(lambda: rows)
    failed = sum(run.status != "ok" for run in flat)
    pooled = ["rmse"] * (not any(run.values.get("mixed_units") for run in flat))
    scores = dict.fromkeys(["rank", by, _FINAL, *pooled, *_CONSISTENCY, "settling_time", TIME])
    shown = [
        "choice",
        *["scorer"] * (len(units) > 1),
        *(name for name in scores if name in table.columns),
        *["evaluator"] * any(row["evaluator"] == "native" for row in rows if TIME in row),
        *["failed", "message"] * bool(failed),
    ]
    notes = [f"Means of {seeds:,} seeds, with 95 % confidence intervals."] * (seeds > 1)
    conclusions = [text for scorer in units for text in _conclusion(by_choice, scorer, by)]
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
        partial(add_figures, by_choice),
        _details=list(_details(rows, units)),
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


def _check_score(name: str, known: Sequence[str]) -> None:
    if name not in known:
        raise InputError(f"choices cannot be ranked by '{name}'. {suggest(name, known)}")


def _score(run: Run, key: str) -> float | None:
    found: float | None = run.values.get("scores", {}).get(key)
    return run.values.get("part_scores", {}).get(key) if found is None else found


def _rows(
    by_choice: ByChoice, block: str, scorer: str, parts: Iterable[str], by: str
) -> Iterator[Row]:
    of_parts = [f"{name}.{part}" for name in _BY_PART for part in parts]
    means = {c: statistics.mean(some) for c, some in _ranked(by_choice, f"{scorer}.{by}").items()}
    for choice, runs in by_choice.items():
        finished = [run for run in runs if run.status == "ok"]
        row = {"choice": choice, "scorer": scorer} | _means(finished, _SCORES, (scorer, block))
        if finished:  # The fastest run was least slowed by other work.
            fastest = min((run.values for run in finished), key=lambda found: found[TIME])
            row |= {TIME: fastest[TIME], "evaluator": fastest["evaluator"]}
        row |= failures(runs) | _means(finished, [_WORST, _FINAL, by, *of_parts], [scorer])
        if choice in means:
            row["rank"] = 1 + sum(other < means[choice] for other in means.values())
        yield row


def _means(runs: Sequence[Run], names: Iterable[str], owners: Sequence[str]) -> Row:
    """The mean and the margin of each score, from the first of the blocks that has it."""
    row: Row = {}
    for name in names if runs else ():
        keys = (f"{owner}.{name}" for owner in owners)
        if key := next((key for key in keys if _score(runs[0], key) is not None), None):
            values = _values(runs, key)
            row |= {name: statistics.mean(values), f"{name}_margin": statistics.margin(values)}
    return row


def _values(runs: Sequence[Run], key: str) -> list[float]:
    return [math.nan if (value := _score(run, key)) is None else value for run in runs]


def _ranked(by_choice: ByChoice, key: str) -> dict[str, list[float]]:
    """The score with each seed, best choice first. One that lacks it with any seed is left out."""
    scores = {choice: _values(runs, key) for choice, runs in by_choice.items()}
    valid = [(choice, values) for choice, values in scores.items() if np.isfinite(values).all()]
    return dict(sorted(valid, key=lambda item: statistics.mean(item[1])))


def _details(rows: Sequence[Row], units: Mapping[str, Mapping[str, str]]) -> Iterator[Detail]:
    for scorer, parts in units.items():
        table = Table(partial(list, [row for row in rows if row["scorer"] == scorer]))
        for name in _BY_PART if len(parts) > 1 or any(parts.values()) else ():
            if len(parts) > 1 or name == "rmse":
                header = [with_unit(part, unit * (name == "rmse")) for part, unit in parts.items()]
                cells = table.readable(["choice", *(f"{name}.{part}" for part in parts)])
                yield Detail(f"{scorer}.{name}", ["choice", *header], list(cells))


def _conclusion(by_choice: ByChoice, scorer: str, by: str) -> Iterator[str]:
    """Names the best choice, says whether its lead is significant, and whether it ends as best."""
    key = f"{scorer}.{by}"
    ranked = _ranked(by_choice, key)
    ran = [c for c, runs in by_choice.items() if all(run.status == "ok" for run in runs)]
    if unranked := [f"'{choice}'" for choice in ran if choice not in ranked]:
        why = "A relative error has none if the truth is zero: rank by rmse. " * ("relative" in by)
        yield f"{key} has no finite value for {', '.join(unranked)}. {why}".strip()
    if len(ranked) < 2:
        return
    best = next(iter(ranked))
    final = _ranked(by_choice, f"{scorer}.{_FINAL}")
    if by == _WORST and best in final:
        ahead = [c for c, values in final.items() if _leads(values, final[best])]
        if ahead:
            yield (
                f"At the end of the run, {', '.join(map(repr, ahead))} had less error than "
                f"'{best}'. If the first guess swamps the RMSE, rank by {_FINAL}, or raise "
                f"{scorer}.after."
            )
    least, text = ranked.pop(best), f"'{best}' has the least {key}"
    close = [f"'{c}'" for c, some in ranked.items() if not statistics.clearly_above(some, least)]
    if len(least) == 1:
        yield f"{text}. One seed cannot say how sure that is."
    elif close:
        yield f"{text}, but is not clearly better than {', '.join(close)}."
    else:
        yield f"{text}, clearly less than any other choice that ran."


def _leads(errors: Sequence[float], others: Sequence[float]) -> bool:
    """Whether the errors are less by a tenth, and significantly so if there are several seeds."""
    sure = len(errors) == 1 or statistics.clearly_above(others, errors)
    return sure and statistics.mean(errors) < 0.9 * statistics.mean(others)
