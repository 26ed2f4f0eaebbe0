"""The report of one run."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial, reduce
from html import escape
from itertools import islice
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np

from senseloop.blocks.scoring.breakdown import FORECASTS, breakdown
from senseloop.blocks.scoring.scorer import Scorer
from senseloop.drawing import annotated_graph
from senseloop.engine import cache
from senseloop.engine.core import DesignStep, Document, Recording, Series, fingerprint, reports
from senseloop.engine.running import Outcome
from senseloop.output.files import jsonable, yaml_text
from senseloop.report import images
from senseloop.report.images import Image, Renderer, time_unit_of
from senseloop.report.page import Page
from senseloop.report.signals import MAX_PANELS, panels_of, signals_figure

_MAX_SECTIONS = 12  # of each kind; summary.json has the rest
_MAX_DRAWN = 300
"""A diagram with more entries is too large to read, so it is neither drawn nor listed."""
_UNITLESS = ("worst_relative_rmse", "final_relative_error", "nees", "coverage")
_OPEN_ROWS = 12  # a longer table is collapsed


def run_report(outcome: Outcome, summary: Mapping[str, Any]) -> str:
    """The text of `report.html`."""
    return run_page(outcome, summary).html()


def run_page(outcome: Outcome, summary: Mapping[str, Any], *, pdf: bool = False) -> Page:
    netlist = outcome.circuit.netlist
    page = _new_page(summary, Path(netlist.document.file).stem, pdf)
    for warning in outcome.warnings[:_MAX_SECTIONS]:
        page.alert(f"Warning: {warning}")
    if changes := _changes(netlist.document):
        page.paragraph("Changed for this run:")
        page.facts(changes)
    if small := len(netlist.entries) <= _MAX_DRAWN:
        page.diagram(annotated_graph(netlist))
    else:
        page.note(f"The diagram has {len(netlist.entries):,} entries. `senseloop draw` draws it.")

    order = {name: place for place, name in enumerate(netlist.document.data.get("blocks") or ())}
    recordings = [one for one in outcome.recordings.values() if reports(one.block)]
    recordings.sort(key=lambda one: order[one.name.partition(".")[0]])
    scorers = {one.name: one for one in recordings if isinstance(one.block, Scorer)}
    if len(scorers) > 1 and summary["scores"]:
        page.heading("Scores")
        found = {name: summary["scores"].get(name, {}) for name in scorers}
        rows = {name: {key: one.get(key) for key in _UNITLESS} for name, one in found.items()}
        _add_table(page, "block", rows)
    reporting = scorers | {one.name: one for one in recordings}
    for name in _truncated(page, reporting, "blocks"):
        recording = reporting[name]
        pictures = partial(_block_images, recording)
        _add_section(page, name, recording.block, summary["scores"].get(name, {}), pictures)
    _add_signals(page, _unscored(outcome.signals, list(scorers.values())[:_MAX_SECTIONS]))
    for name in _truncated(page, netlist.designs, "design steps"):
        step, found = netlist.designs[name]
        _add_section(
            page, name, step, summary["design"][name], partial(_design_images, step, found)
        )

    _add_run_details(page, summary)
    if small:
        with page.folded("The diagram as it ran"):
            page.code(yaml_text(summary["diagram"]))
    return page


def notebook_view(
    signals: Mapping[str, Series], summary: Mapping[str, Any], outcome: Outcome | None
) -> str:
    """The report as an iframe for notebooks. A saved result shows only scores and signals."""
    if outcome is not None:
        text = run_report(outcome, summary)
    else:
        page = _new_page(summary, "Result")
        _add_scores(page, summary["scores"])
        _add_signals(page, signals)
        _add_run_details(page, summary)
        text = page.html()
    style = "width: 100%; height: 42rem; border: 0; resize: vertical"
    frame = f'<iframe sandbox title="Report" style="{style}" srcdoc="{escape(text)}"></iframe>'
    return f"<div>{frame}</div>"


def _new_page(summary: Mapping[str, Any], name: str, pdf: bool = False) -> Page:
    unit = time_unit_of(summary["diagram"]) or str(summary.get("time_unit", ""))
    renderer = Renderer(unit, pdf, str(summary.get("origin", "")))
    page = Page(str(summary["diagram"].get("title") or name), renderer)
    if summary["status"] != "ok":
        page.alert(f"{summary['message']}\nThe figures show what was recorded until then.")
    page.markdown(str(summary["diagram"].get("description") or ""))
    return page


def _changes(document: Document) -> dict[str, Any]:
    """The values that were set from outside the file, which are those without a line in it."""
    changes = {}
    for key, (_, line) in document.places.items():
        if line is None:
            path = ".".join(map(str, key[key[0] in ("blocks", "models", "design") :]))
            with suppress(LookupError, TypeError):  # a later change replaced what held it
                changes[path] = str(jsonable(reduce(getitem, key, document.data)))
    return changes


def _add_scores(page: Page, scores: Mapping[str, Mapping[str, Any]]) -> None:
    if any(scores.values()):
        page.heading("Scores")
        for name, found in scores.items():
            page.heading(name, level=3)
            _add_breakdown(page, found)


def _add_breakdown(page: Page, scores: Mapping[str, Any]) -> None:
    header, rows, others = breakdown(scores, page.renderer.time_unit)
    if rows:
        page.table(header, rows)
    page.facts(others)


def _truncated(page: Page, names: Mapping[str, Any], what: str) -> Iterator[str]:
    yield from islice(names, _MAX_SECTIONS)
    if len(names) > _MAX_SECTIONS:
        page.note(f"The results of {len(names) - _MAX_SECTIONS:,} more {what} are in summary.json.")


def _add_section(
    page: Page,
    name: str,
    owner: object,
    results: Mapping[str, Any],
    pictures: Callable[[Renderer], list[Image]],
) -> None:
    try:
        made, fault = pictures(page.renderer), ""
    except Exception as error:  # a faulty figure must not lose the report
        made, fault = [], f"The figures of '{name}' failed: {type(error).__name__}: {error}"
    if not (results or made or fault):
        return
    page.heading(name, type(owner).__name__)
    _add_breakdown(page, results)
    for key, rows in results.items():
        if not isinstance(rows, Mapping) or not rows or key in FORECASTS:
            continue
        if key in ("by_field", "by_channel") and isinstance(owner, Scorer):
            if key == "by_channel" and len(rows) > len(breakdown(results).rows):
                with page.folded(f"{key} ({len(rows):,})"):
                    _add_table(page, key, rows)
        elif len(rows) <= _OPEN_ROWS:
            _add_table(page, key, rows)
        else:
            with page.folded(f"{key} ({len(rows):,})"):
                _add_table(page, key, rows)
    if fault:
        page.alert(fault)
    for image in made:
        page.figure(image)


def _add_table(page: Page, title: str, rows: Mapping[str, Any]) -> None:
    """A row for each entry, which is one value or a mapping from columns to values."""
    cells = {
        name: row if isinstance(row, Mapping) else {"value": row} for name, row in rows.items()
    }
    columns = list(dict.fromkeys(column for row in cells.values() for column in row))
    page.table([title, *columns], ([name, *map(row.get, columns)] for name, row in cells.items()))


def _block_images(recording: Recording, rendered: Renderer) -> list[Image]:
    return [rendered(figure) for figure in recording.block.figures(recording)]


def _design_images(step: DesignStep, found: Any, rendered: Renderer) -> list[Image]:
    key = fingerprint([step, found, *rendered, Path(images.__file__)])
    made: list[Image] = cache.remembered(
        "figures", key, lambda: [rendered(figure) for figure in step.figures(found)]
    )
    return made


def _unscored(signals: Mapping[str, Series], scorers: Iterable[Recording]) -> dict[str, Series]:
    """The signals that no scorer's figure shows already."""
    shown: list[Series] = []
    for scorer in scorers:
        shown += scorer.inputs.values()
        source = scorer.sources.get("estimate")
        if source and (std := source.outputs.get("std")):
            shown += [std] * (std.signal == scorer.inputs["estimate"].signal)  # as the band

    def is_shown(series: Series) -> bool:
        alike = (other for other in shown if other.signal == series.signal)
        return any(np.array_equal(one.values, series.values, equal_nan=True) for one in alike)

    return {name: series for name, series in signals.items() if not is_shown(series)}


def _add_signals(page: Page, signals: Mapping[str, Series]) -> None:
    if panels := list(islice(panels_of(signals), MAX_PANELS + 1)):
        page.heading("Signals")
        page.figure(signals_figure(panels[:MAX_PANELS]))
    if len(panels) > MAX_PANELS:
        page.note(
            f"These are the first {MAX_PANELS} panels, and signals.csv has everything. "
            "Choose what to see with `record`."
        )


def _add_run_details(page: Page, summary: Mapping[str, Any]) -> None:
    page.heading("Run")
    seconds = {f"{stage} (s)": round(spent, 3) for stage, spent in summary["seconds"].items()}
    page.facts({key: summary[key] for key in ("status", "seed", "evaluator")} | seconds)
    page.note(", ".join(f"{name} {version}" for name, version in summary["versions"].items()))
