"""The figures of a comparison, drawn so that no choice hides another."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from senseloop.plotting.curves import curve, extremes
from senseloop.plotting.figures import escape_label, new_figure, new_panels
from senseloop.report.page import Page
from senseloop.studies.measures import decode_curves
from senseloop.studies.task import Run

Panels = dict[str, dict[str, dict[str, np.ndarray]]]
"""Curves by the panel's title, then by choice, then by name."""

_COLUMNS = 3
_DASHES = ("-", (0, (4, 2)), (0, (1, 2)), (0, (6, 3, 1, 3)), (0, (3, 6)), (0, (9, 5)), (0, (1, 5)))


def add_figures(by_choice: Mapping[str, Sequence[Run]], page: Page) -> None:
    choices = list(by_choice)
    if errors := _panels(by_choice, "errors"):
        caption = "Moving RMS of the error, as a share of the truth's RMS, with the first seed"
        _add_overlay(page, caption, errors, choices, log=True)
    estimates = list(_panels(by_choice, "estimates").items())
    for first in range(0, len(estimates), _COLUMNS):
        _add_estimates(page, dict(estimates[first : first + _COLUMNS]), choices)
    if signals := _panels(by_choice, "signals"):
        _add_overlay(page, "Signals, with the first seed", signals, choices, log=False)


def _panels(by_choice: Mapping[str, Sequence[Run]], kind: str) -> Panels:
    panels: Panels = {}
    for choice, runs in by_choice.items():
        for title, curves in runs[0].values.get(kind, {}).items():
            panels.setdefault(title, {})[choice] = decode_curves(curves)
    return panels


def _add_overlay(page: Page, caption: str, panels: Panels, choices: list[str], log: bool) -> None:
    """Each curve is thinner than those under it and has other dashes, so equal ones all show."""
    figure, grid = new_panels(caption, len(panels))
    legend: dict[str, Any] = {}
    for axes, (title, by_choice) in zip(grid, panels.items(), strict=True):
        for choice, curves in by_choice.items():
            number = choices.index(choice)
            style = {
                "color": f"C{number}",
                "linestyle": _DASHES[number % len(_DASHES)],
                "linewidth": 2.2 - 1.2 * number / max(len(choices) - 1, 1),
            }
            curve(axes, curves["time"], curves["value"], label=escape_label(choice), **style)
        if log and any((curves["value"] > 0).any() for curves in by_choice.values()):
            axes.set_yscale("log", nonpositive="mask")
        axes.set(title=escape_label(title), xlabel="time")
        legend |= {line.get_label(): line for line in axes.get_lines()}
    figure.legend(legend.values(), legend, loc="outside upper right", ncols=min(len(legend), 7))
    page.figure(figure)


def _add_estimates(page: Page, panels: Panels, choices: list[str]) -> None:
    """A row for each choice. The truth sets the scale, so one that diverges flattens no other."""
    caption = "Each choice's estimate, and the truth in black, with the first seed"
    shown = [choice for choice in choices if any(choice in some for some in panels.values())]
    figure, grid = new_figure(caption, len(shown), len(panels), row_height=1.25, sharex=True)
    for column, (title, by_choice) in zip(grid.T, panels.items(), strict=True):
        low, high = extremes(*(curves["truth"] for curves in by_choice.values()))
        least, most = extremes(*(curves["value"] for curves in by_choice.values()))
        room = 2 * (high - low) or np.inf
        low, high = max(min(low, least), low - room), min(max(high, most), high + room)
        for axes, choice in zip(column, shown, strict=True):
            if curves := by_choice.get(choice):
                curve(axes, curves["time"], curves["value"], color=f"C{choices.index(choice)}")
                curve(axes, curves["time"], curves["truth"], color="black", linewidth=0.7)
            if low < high:
                axes.set_ylim(low - (high - low) / 20, high + (high - low) / 20)
            axes.locator_params("y", nbins=3)
        column[0].set(title=escape_label(title))
        column[-1].set(xlabel="time")
    for axes, choice in zip(grid[:, 0], shown, strict=True):
        axes.set(ylabel=escape_label(choice))
    page.figure(figure)
