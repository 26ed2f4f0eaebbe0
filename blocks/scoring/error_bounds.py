"""The block that compares an asymptotic observer's error with its theoretical bounds."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from senseloop.blocks.estimators.observers.asymptotic.observer import AsymptoticObserver
from senseloop.blocks.scoring.comparison import Comparator, Comparison, compare
from senseloop.blocks.scoring.error_theory import Prediction, predict
from senseloop.engine.core import Recording
from senseloop.engine.errors import InputError
from senseloop.plotting import curves
from senseloop.plotting.figures import Figure, escape_label, new_figure

_MAX_ROWS = 6
_NO_THEORY = (
    "There are bounds only for the estimate of an AsymptoticObserver whose transport is linear "
    "and constant."
)


class ErrorBounds(Comparator):
    """Compares an AsymptoticObserver's error with Propositions 1 and 2 of García et al.

    In the L² norm, each estimated species' error is at most `initial_bound` · exp(-`decay_rate` ·
    t) + `region`. The region comes from truncation and from errors in the measured fields, as
    they were at the output times.
    """

    def prepare(self) -> None:
        truth, estimate = self.incoming
        if truth.channels != estimate.channels or truth.clock is not None:
            raise InputError(
                "it needs the whole of both, as in `plant.state -> bounds.truth` and "
                "`observer.estimate -> bounds.estimate`, from a continuous plant."
            )

    def predictions(self, recording: Recording) -> tuple[Comparison, dict[str, Prediction]]:
        """The aligned truth and estimate, and the error bounds for each species."""
        aligned = compare(recording.inputs["truth"], recording.inputs["estimate"])
        source = recording.sources.get("estimate")
        if source is None or not isinstance(source.block, AsymptoticObserver):
            return aligned, {}
        if len(aligned.time) < 2 or source.outputs["estimate"].signal.size != aligned.signal.size:
            return aligned, {}
        inputs = source.block.model_inputs(source, aligned.time)
        return aligned, predict(source.block.equations, aligned, inputs)

    def scores(self, recording: Recording) -> Mapping[str, Any]:
        by_species = {
            name: {
                "decay_rate": one.decay_rate,
                "initial_bound": float(one.transient[0]),
                "region": one.region,
                "initial_error": float(one.error[0]),
                "final_error": float(one.error[-1]),
                "final_bound": float(one.bound[-1]),
            }
            for name, one in self.predictions(recording)[1].items()
        }
        return {"by_species": by_species} if by_species else {"remark": _NO_THEORY}

    def figures(self, recording: Recording) -> Iterator[Figure]:
        aligned, predictions = self.predictions(recording)
        if not (names := list(predictions)[:_MAX_ROWS]):
            return
        strips = {strip.name: strip for strip in curves.strips(aligned.signal, 0)}
        spatial = bool(aligned.signal.meshes)
        caption = "The error's L² norm against Propositions 1 and 2"
        caption += "; the relative error over space and time, and at the end." if spatial else "."
        figure, rows = new_figure(caption, len(names), 3 if spatial else 1, row_height=2.3)
        for name, (norms, *others) in zip(names, rows, strict=True):
            _plot_norms(norms, aligned.time, predictions[name])
            norms.set(ylabel=escape_label(name))
            if spatial:
                _plot_percentages(others, aligned, strips[name])
        for axes, label in zip(rows[-1], ("time", "time", "position"), strict=False):
            axes.set(xlabel=label)
        figure.legend(*rows[0, 0].get_legend_handles_labels(), loc="outside upper left", ncols=4)
        yield figure


def _plot_norms(axes: Any, time: np.ndarray, prediction: Prediction) -> None:
    curves.curve(axes, time, prediction.error, color="C1", label="error")
    decay = {"color": "0.1", "linestyle": "--", "linewidth": 1.0}
    curves.curve(axes, time, prediction.transient, label="Proposition 1: exact data", **decay)
    # A much smaller region is only rounding error, and is not drawn.
    if 1e-3 * prediction.transient[-1] < prediction.region < np.inf:
        axes.axhline(prediction.region, color="C0", linestyle=":", label="Proposition 2: region")
        curves.curve(axes, time, prediction.bound, color="C0", linewidth=1.0, label="their sum")
    axes.set(yscale="log" if prediction.error.min() > 0 else "linear", xlim=time[[0, -1]])
    axes.set(title=f"decay rate {prediction.decay_rate:.4g}")


def _plot_percentages(panels: Sequence[Any], aligned: Comparison, strip: curves.Strip) -> None:
    history, profile = panels
    with np.errstate(all="ignore"):
        percent = 100 * aligned.error[:, strip.places] / np.abs(aligned.truth[:, strip.places])
    limit = max(map(abs, curves.extremes(percent)))
    picture = curves.cells(aligned.time, strip.axis, percent)
    style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    curves.colour_bar(curves.heat_map(history, aligned.time, strip, picture, **style))
    history.set(title="error (%)", ylabel="position")
    profile.axhline(0, color="0.1", linewidth=0.8)
    curves.curve(profile, strip.axis, percent[-1], color="C1")
    profile.set(title=f"error (%) at t = {aligned.time[-1]:.4g}", xlim=strip.axis[[0, -1]])
