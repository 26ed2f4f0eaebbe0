"""The figures of a search for sensor networks."""

from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import NamedTuple

import numpy as np

from senseloop.plotting.figures import escape_label, new_figure
from senseloop.report.page import Page
from senseloop.studies.measures import decode_curves


class Winner(NamedTuple):
    """The data to plot for the best network of one budget."""

    budget: float
    label: str
    performance: float
    channel: str
    curves: Mapping[str, str] | None
    """None if its run with the first seed failed."""


def add_figures(
    tried: Sequence[tuple[float, float]], winners: Sequence[Winner], page: Page
) -> None:
    """Plots the Pareto front and some estimates. `tried` has the cost and index of each network."""
    _add_pareto_front(page, tried, winners)
    if finished := [winner for winner in winners if winner.curves]:
        # The least budget, one a third of the way up, and the greatest.
        third = max(len(finished) // 3 - 1, min(1, len(finished) - 1))
        _add_estimates(page, [finished[i] for i in sorted({0, third, len(finished) - 1})])


def _add_pareto_front(
    page: Page, tried: Sequence[tuple[float, float]], winners: Sequence[Winner]
) -> None:
    figure, ((axes,),) = new_figure("Performance against cost", row_height=3.4)
    costs, indexes = np.array(sorted(tried)).T
    axes.plot(costs, indexes, ".", c="0.7", ms=4, label="networks tried")
    axes.step(costs, np.maximum.accumulate(indexes), where="post", c="C0", lw=1)
    budgets, best = zip(*((winner.budget, winner.performance) for winner in winners), strict=True)
    axes.plot(budgets, best, "o", c="C0", label="best within each budget")
    axes.set(xlabel="cost", ylabel="index", ylim=(-0.03, 1.03))
    axes.legend(loc="lower right")
    page.figure(figure)


def _add_estimates(page: Page, winners: Sequence[Winner]) -> None:
    caption = f"The estimate of {winners[0].channel} with the first seed"
    figure, grid = new_figure(caption, len(winners), row_height=1.9, sharex=True, sharey=True)
    for (axes,), winner in zip(grid, winners, strict=True):
        curves = decode_curves(winner.curves or {})
        axes.plot(curves["time"], curves["truth"], c="black", lw=1.4, label="truth")
        axes.plot(curves["time"], curves["estimate"], c="C1", lw=0.9, label="estimate")
        title = fill(f"budget {winner.budget:g}: {winner.label}", 100, max_lines=2)
        axes.set_title(escape_label(title), fontsize="medium", y=1)
    grid[0, 0].legend(loc="lower right", ncols=2)
    grid[-1, 0].set_xlabel("time")
    page.figure(figure)
