"""Figures of snapshots and POD bases."""

from collections.abc import Iterator

import numpy as np

from senseloop.blocks.design.reduction.basis import JOINT, Basis, SnapshotSet
from senseloop.blocks.grid import Floats, Grid, Indices
from senseloop.plotting.figures import Figure, escape_label, new_panels

_MAX_FIELDS, _MAX_MODES = 6, 6  # More would make a figure hard to read.
_MAX_CELLS = 500  # Along each axis of a map: about one for each pixel.


def profiles(grid: Grid) -> dict[str, tuple[Indices, Floats]]:
    """The channels and x values of each panel: a field by position, or all channels by number."""
    if np.isnan(grid.positions).any() or len(grid.members) > _MAX_FIELDS:
        return {"all channels": (np.arange(len(grid)), np.arange(len(grid), dtype=float))}
    return {field: (members, grid.positions[members]) for field, members in grid.members.items()}


def axis_label(grid: Grid) -> str:
    return "channel" if "all channels" in profiles(grid) else "position"


def snapshot_maps(snapshots: SnapshotSet) -> Iterator[Figure]:
    fields = profiles(snapshots.grid)
    figure, panels = new_panels("Snapshots", len(fields))
    rows = slice(None, None, -(-len(snapshots.times) // _MAX_CELLS))
    for axes, (field, (members, axis)) in zip(panels, fields.items(), strict=True):
        nodes = slice(None, None, -(-len(members) // _MAX_CELLS))
        values = snapshots.values[rows][:, members[nodes]].T
        cells = axes.pcolormesh(snapshots.times[rows], axis[nodes], values, rasterized=True)
        figure.colorbar(cells)
        axes.set(title=escape_label(field), xlabel="time", ylabel=axis_label(snapshots.grid))
        axes.grid(False)
    yield figure


def energy_figure(basis: Basis) -> Figure:
    """The energy in the first modes (figure 2 of Alonso et al.), and the energy left out."""
    figure, (held, lost) = new_panels("POD energy (filled: the modes that are kept)", 2)
    for colour, (owner, spectrum) in enumerate(list(basis.spectra.items())[:_MAX_FIELDS]):
        kept = basis.owners.count(owner)
        counts = np.arange(1, min(max(11, kept + 3), len(spectrum)) + 1)
        rest = np.append(np.cumsum(spectrum[::-1])[::-1], 0)[counts] / spectrum.sum()
        for axes, shares in ((held, 100 * (1 - rest)), (lost, np.where(rest > 0, rest, np.nan))):
            axes.plot(counts, shares, "o-", c=f"C{colour}", mfc="white", label=escape_label(owner))
            axes.plot(counts[:kept], shares[:kept], "o", c=f"C{colour}")
            axes.xaxis.get_major_locator().set_params(integer=True)
    held.set(xlabel="modes", ylabel="energy held (%)")
    held.ticklabel_format(axis="y", useOffset=False)
    lost.set(xlabel="modes", ylabel="share left out")
    if any(len(spectrum) > 1 for spectrum in basis.spectra.values()):
        lost.set_yscale("log")
    if JOINT not in basis.owners:
        held.legend()
    return figure


def modes_figure(basis: Basis, title: str) -> Figure:
    """The first modes (figure 3 of Alonso et al.), in a panel for each entry of `profiles`."""
    fields = profiles(basis.grid)
    figure, panels = new_panels(title, len(fields))
    for axes, (field, (members, axis)) in zip(panels, fields.items(), strict=True):
        shapes = [shape for shape in basis.modes[members].T if shape.any()]
        for number, shape in enumerate(shapes[:_MAX_MODES], 1):
            axes.plot(axis, shape, label=f"mode {number}")
        axes.set(title=escape_label(field), xlabel=axis_label(basis.grid))
        if shapes:
            axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure
