"""The report of one run."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from senseloop.report.page import Page

if TYPE_CHECKING:
    from senseloop.engine.running.outcome import Outcome


def run_report(outcome: "Outcome", summary: Mapping[str, Any]) -> str:
    """The text of `report.html`."""
    from senseloop.engine.graph import graph_of

    netlist = outcome.circuit.netlist
    data = netlist.document.data
    page = Page(str(data.get("title") or Path(netlist.document.file).stem))
    if outcome.status != "ok":
        page.alert(outcome.message)
    page.markdown(str(data.get("description") or ""))
    page.diagram(graph_of(netlist))
    for name, recording in outcome.recordings.items():
        page.heading(name, type(recording.block).__name__)
        scores = summary["scores"].get(name, {})
        page.facts({key: value for key, value in scores.items() if not isinstance(value, Mapping)})
        for figure in recording.block.figures(recording):
            page.figure(figure)
    for name, (step, found) in netlist.designs.items():
        page.heading(name, type(step).__name__)
        page.facts(summary["design"][name])
        for figure in step.figures(found):
            page.figure(figure)
    return page.html()
