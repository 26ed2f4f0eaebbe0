"""The report of a comparison, below its table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from senseloop.plotting.figures import escape_label, new_panels
from senseloop.report.page import Page
from senseloop.studies import statistics
from senseloop.studies.measures import decode_curves
from senseloop.studies.task import Run

Curves = dict[str, np.ndarray]


def add_figures(by_choice: Mapping[str, Sequence[Run]], scorers: Sequence[str], page: Page) -> None:
    for scorer in scorers:
        _add_rmse_table(page, by_choice, scorer)
    panels: dict[str, dict[str, Curves]] = {}
    for choice, runs in by_choice.items():
        for title, curves in runs[0].values.get("curves", {}).items():
            panels.setdefault(title, {})[choice] = decode_curves(curves)
    colours = {choice: f"C{number}" for number, choice in enumerate(by_choice)}
    errors = {title: panels.pop(title) for title in scorers if title in panels}
    for caption, some in (("RMS error over the channels", errors), ("Signals", panels)):
        if some:
            _add_overlay(page, f"{caption}, with the first seed", some, colours)


def _add_rmse_table(page: Page, by_choice: Mapping[str, Sequence[Run]], scorer: str) -> None:
    stem = f"{scorer}.rmse."
    scores = {
        choice: [run.values["scores"] for run in runs if run.status == "ok"]
        for choice, runs in by_choice.items()
    }
    names = [n for some in scores.values() for one in some[:1] for n in one if n.startswith(stem)]
    if len(names := list(dict.fromkeys(names))) > 1:
        page.heading("RMSE of each part", scorer, level=3)
        page.table(
            ["choice", *(name.removeprefix(stem) for name in names)],
            (
                [choice, *(statistics.mean([one.get(n, np.nan) for one in some]) for n in names)]
                for choice, some in scores.items()
            ),
        )


def _add_overlay(
    page: Page, caption: str, panels: Mapping[str, Mapping[str, Curves]], colours: Mapping[str, str]
) -> None:
    figure, grid = new_panels(caption, len(panels))
    legend: dict[str, Any] = {}
    for axes, (title, by_choice) in zip(grid, panels.items(), strict=True):
        _plot_truth(axes, by_choice, colours)
        for choice, curves in by_choice.items():
            values = curves.get("value", curves.get("error"))
            axes.plot(curves["time"], values, c=colours[choice], lw=0.9, label=escape_label(choice))
        if any((curves.get("error", np.zeros(1)) > 0).any() for curves in by_choice.values()):
            axes.set_yscale("log", nonpositive="mask")
        axes.set(title=escape_label(title), xlabel="time")
        legend |= {line.get_label(): line for line in axes.get_lines()}
    figure.legend(legend.values(), legend, loc="outside upper right", ncols=min(len(legend), 6))
    page.figure(figure)


def _plot_truth(axes: Any, by_choice: Mapping[str, Curves], colours: Mapping[str, str]) -> None:
    """Plots one true curve, or one per choice if the choices affect the plant."""
    truths = {choice: curves for choice, curves in by_choice.items() if "truth" in curves}
    first = next(iter(truths.values()), {})
    if first and all(_look_equal(curves["truth"], first["truth"]) for curves in truths.values()):
        axes.plot(first["time"], first["truth"], c="black", lw=1.6, label="truth")
        return
    for choice, curves in truths.items():
        label = escape_label(f"truth with {choice}")
        axes.plot(curves["time"], curves["truth"], c=colours[choice], ls=":", label=label)


def _look_equal(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two curves agree to 0.1 % of their range, and so look the same in a plot."""
    span = np.fmax.reduce(one, initial=-np.inf) - np.fmin.reduce(one, initial=np.inf)
    return one.shape == other.shape and np.allclose(one, other, 0, 1e-3 * max(span, 0), True)
