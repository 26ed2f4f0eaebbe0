"""Figures of layouts, like figures 4 to 6 of Alonso et al."""

from collections.abc import Sequence

import numpy as np

from senseloop.blocks.design.placement.layout import Layout
from senseloop.blocks.design.reduction.figures import modes_figure, profiles
from senseloop.plotting.figures import Figure, new_panels


def layout_figure(layout: Layout) -> Figure:
    grid = layout.basis.grid
    figure = modes_figure(layout.basis, "Sensor positions, over the modes")
    sampler = grid.sampler(layout.places)
    for axes, (members, axis) in zip(figure.axes, profiles(grid).values(), strict=False):
        along = np.full(len(grid), np.nan)
        along[members] = axis
        positions = [z for z in sampler(along) if not np.isnan(z)]
        edge = axes.get_xaxis_transform()
        axes.vlines(positions, 0, 1, colors="black", linestyles=":", linewidths=0.8, transform=edge)
        axes.plot(positions, np.zeros(len(positions)), "k^", ms=9, transform=edge, clip_on=False)
    return figure


def history_figure(layout: Layout) -> Figure:
    verdict = "proven optimal" if layout.proven else f"within {layout.gap:.2%} of the bound"
    figure, (convergence, matrix) = new_panels(f"Search history: {verdict}", 2)
    value, bound, least, greatest, *diagonal = layout.history.T
    convergence.plot(value, ".-", drawstyle="steps-post", label="best layout")
    convergence.plot(bound, ".-", drawstyle="steps-post", label="bound")
    convergence.set(xlabel="iteration", ylabel=layout.criterion)
    for index, element in enumerate(diagonal):
        matrix.plot(element, c="0.6", lw=1, label=None if index else "diagonal elements")
    matrix.plot(greatest, "^-", ms=4, label="greatest eigenvalue")
    matrix.plot(least, "v-", ms=4, label="least eigenvalue")
    matrix.set(xlabel="iteration", ylabel="QQᵀ")
    for axes in (convergence, matrix):
        axes.legend(fontsize="small")
        axes.xaxis.get_major_locator().set_params(integer=True)
    return figure


def comparison_figure(layouts: Sequence[Layout]) -> Figure:
    title = "Eigenvalues of QQᵀ, by criterion and count (the other layouts from a quick search)"
    figure, panels = new_panels(title, 2)
    criteria = list(dict.fromkeys(layout.criterion for layout in layouts))
    for axes, end, name in zip(panels, (0, -1), ("least", "greatest"), strict=True):
        for side, criterion in enumerate(criteria):
            own = [layout for layout in layouts if layout.criterion == criterion]
            counts = np.array([len(layout.sensors) for layout in own])
            heights = [layout.eigenvalues[end] for layout in own]
            bars = axes.bar(counts + 0.8 * side - 0.4, heights, 0.75, label=criterion)
            axes.bar_label(bars, fmt="%.3g", fontsize="small")
        axes.set_xticks(sorted({len(layout.sensors) for layout in layouts}))
        axes.set(xlabel="sensors", ylabel=f"{name} eigenvalue")
        axes.margins(y=0.3)
    panels[0].legend(fontsize="small", loc="upper left", ncols=2)
    return figure
