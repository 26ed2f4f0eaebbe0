"""The objectives of a fit: residuals and log-likelihood.

The terms of each are linear in what a run records, so the same code gives their derivatives.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from senseloop.blocks.estimators.filters.filter import Filter
from senseloop.blocks.grid import Grid
from senseloop.blocks.scoring.breakdown import forecast_scores
from senseloop.blocks.scoring.comparison import profile_sampler
from senseloop.engine.core import (
    NEVER,
    Logged,
    Recording,
    Series,
    Signal,
    channel_labels,
    count_reached,
)
from senseloop.engine.diagram import Circuit
from senseloop.engine.errors import InputError, suggest
from senseloop.engine.running import Outcome
from senseloop.loading.draft import Draft

Signals = Mapping[str, Series]
Recordings = Mapping[str, Recording]


class Trace(NamedTuple):
    """One channel's readings, beside what the model made of them."""

    name: str
    unit: str
    time: np.ndarray
    measured: np.ndarray
    modelled: np.ndarray
    std: np.ndarray | None = None
    """Of the difference, if a filter predicted the readings."""


class Channel(NamedTuple):
    """Indexes of output times, with an entry for each new measurement."""

    modelled: np.ndarray
    """When it was taken."""
    measured: np.ndarray
    """When it arrived."""
    gauge: str
    """The first channel with the same noise level."""


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


@dataclass(frozen=True)
class Residuals:
    """Modelled minus measured values at each new measurement, concatenated by channel."""

    pairs: Mapping[str, str]
    channels: Mapping[str, Channel]

    @staticmethod
    def recording(draft: Draft, pairs: Mapping[str, str]) -> Draft:
        """The draft that records the pairs; at a data file's own times if they come from one."""
        draft = draft.with_values({"record": list(dict.fromkeys([*pairs, *pairs.values()]))})
        try:
            circuit = draft.circuit()
        except InputError as error:
            raise InputError.of(replace(p, file="--match") for p in error.problems) from None
        signals = {
            name: circuit.tap(end)[1] for name, end in (circuit.netlist.record or {}).items()
        }
        for modelled, measured in pairs.items():
            if signals[modelled].size != signals[measured].size and not profile_sampler(
                signals[measured], signals[modelled]
            ):
                raise InputError(
                    f"'{modelled}' has {signals[modelled].size} channel(s) and '{measured}' has "
                    f"{signals[measured].size}. Pick channels, as in block.port.name."
                )
            if _is_logged(signals[modelled]) and signals[measured].clocks is None:
                raise InputError(
                    f"'{modelled}' comes from a file and '{measured}' does not. "
                    "Write --match as MODELLED=MEASURED."
                )
        logged = all(_is_logged(signals[name]) for name in pairs.values())
        return draft.with_values({"simulation.output_period": None}) if logged else draft

    @classmethod
    def of(cls, pairs: Mapping[str, str], outcome: Outcome) -> Self:
        channels: dict[str, Channel] = {}
        firsts: dict[tuple[str, str], tuple[str, set[str]]] = {}
        for modelled, name in pairs.items():
            measured = outcome.signals[name]
            own = _aligned(outcome.signals[modelled], measured.signal).signal
            blocks = {end.partition(".")[0] for end in (modelled, name)}
            for place, label in enumerate(channel_labels(modelled, own)):
                taken, arrived = _new_measurements(measured, place)
                if not len(taken):
                    raise InputError(
                        f"'{name}' has no value for '{label}' within the run. Check the column, "
                        "and the run's `start` and `stop`."
                    )
                # Two copies of a model, each beside its own log, are two runs of one gauge.
                kind = own.channels[place], measured.signal.channels[place]
                first, others = firsts.setdefault(kind, (label, blocks))
                is_copy = measured.signal.named and not blocks & others
                channels[label] = Channel(taken, arrived, first if is_copy else label)
        return cls(pairs, channels)

    def terms(self, signals: Signals, recordings: Recordings) -> np.ndarray:
        return np.concatenate([one.modelled - one.measured for one in self._traces(signals)])

    def traces(self, outcome: Outcome) -> list[Trace]:
        return self._traces(outcome.signals)

    def scores(self, outcome: Outcome) -> dict[str, float]:
        return {f"rmse of {t.name}": rms(t.modelled - t.measured) for t in self.traces(outcome)}

    def _traces(self, signals: Signals) -> list[Trace]:
        pairs = [
            (_aligned(signals[modelled], signals[measured].signal), signals[measured])
            for modelled, measured in self.pairs.items()
        ]
        columns = [(*pair, place) for pair in pairs for place in range(pair[0].signal.size)]
        return [
            Trace(
                name,
                _unit(measured.signal, place) or _unit(modelled.signal, place),
                modelled.time[rows.modelled],
                measured.values[rows.measured, place],
                modelled.values[rows.modelled, place],
            )
            for (name, rows), (modelled, measured, place) in zip(
                self.channels.items(), columns, strict=False
            )
        ]


def _aligned(modelled: Series, measured: Signal) -> Series:
    """The modelled channel for each measured one: by position or by name, or else in order."""
    own = modelled.signal
    if sampler := profile_sampler(measured, own):
        names = Grid.of_signal(measured).by_position(measured.meshes).names
        return replace(modelled, signal=Signal(names), values=sampler(modelled.values))
    if own.channels == measured.channels or set(own.channels) != set(measured.channels):
        return modelled
    places = [own.groups[name][0] for name in measured.channels]
    return replace(modelled, signal=own.pick(places), values=modelled.values[:, places])


def _new_measurements(series: Series, place: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the output times at which each was taken, and at which it arrived."""
    time, signal = series.time, series.signal
    usable = np.isfinite(series.values[:, place])
    clock = signal.clocks[place] if signal.clocks else None
    if signal.readings and isinstance(late := signal.readings[place], Logged):
        within = (late.every.taken >= time[0]) & (late.every.arrived <= time[-1])
        arrived, taken = (count_reached(time, one) - 1 for one in late.every.where(within))
        order = np.argsort(taken[usable[arrived]], kind="stable")
        return taken[usable[arrived]][order], arrived[usable[arrived]][order]
    if clock and clock != NEVER:
        usable &= np.diff(count_reached(clock.hits(time[0], time[-1]), time), prepend=0) > 0
    return np.flatnonzero(usable), np.flatnonzero(usable)


def _unit(signal: Signal, place: int) -> str:
    return signal.units[place] if signal.units else ""


@dataclass(frozen=True)
class Likelihood:
    """The log-likelihood of each sample, from the innovations of independent filters."""

    filters: Sequence[str]

    @classmethod
    def of(cls, circuit: Circuit, names: Sequence[str]) -> Self:
        known = [name for name, block in circuit.blocks.items() if isinstance(block, Filter)]
        for name in names:
            if name not in known:
                raise InputError(f"there is no filter '{name}'. {suggest(name, known)}")
        if not names and len(known) != 1:
            raise InputError(
                "say what to fit: by least squares, as in --match plant.state.T=data.T, or by the "
                f"likelihood of a filter, as in --filter {known[0] if known else 'NAME'}.",
                file=circuit.netlist.document.file,
            )
        return cls(list(dict.fromkeys(names)) or known)

    def terms(self, signals: Signals, recordings: Recordings) -> np.ndarray:
        logs = [recordings[name].block.innovations(recordings[name]) for name in self.filters]
        return np.concatenate([log.log_likelihood for log in logs])

    def traces(self, outcome: Outcome) -> list[Trace]:
        traces = []
        for name in self.filters:
            recording = outcome.recordings[name]
            log, y = recording.block.innovations(recording), recording.block.incoming[0]
            for place in np.flatnonzero(log.present.any(axis=0)).tolist():
                rows = (log.present[:, place] > 0) & (log.std[:, place] > 0)
                predicted, innovation, std = (
                    one[rows, place] for one in (log.predicted, log.innovation, log.std)
                )
                label, time = self._prefix(name) + y.channels[place], recording.log.time[rows]
                measured = predicted + innovation
                traces.append(Trace(label, _unit(y, place), time, measured, predicted, std))
        return [trace for trace in traces if len(trace.time)]

    def scores(self, outcome: Outcome) -> dict[str, float]:
        scores: dict[str, float] = {}
        for name in self.filters:
            found, prefix = outcome.scores[name], self._prefix(name)
            scores |= {prefix + key: found[key] for key in ("readings", "log_likelihood", "nis")}
            scores |= {prefix + key: value for key, value in forecast_scores(found).items()}
        return scores

    def _prefix(self, name: str) -> str:
        return f"{name}: " if len(self.filters) > 1 else ""


def _is_logged(signal: Signal) -> bool:
    return all(clock and clock.singles for clock in signal.clocks or [None])
