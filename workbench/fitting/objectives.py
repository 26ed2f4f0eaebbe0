"""The objectives of a fit: residuals and log-likelihood.

The terms of each are linear in what a run records, so the same code gives their derivatives.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from senseloop.blocks.estimators.filters.filter import Filter
from senseloop.engine.core import NEVER, Recording, Series, Signal, channel_labels, count_reached
from senseloop.engine.diagram import Circuit
from senseloop.engine.errors import InputError, suggest
from senseloop.engine.running import Outcome
from senseloop.loading.draft import Draft

Signals = Mapping[str, Series]
Recordings = Mapping[str, Recording]


@dataclass(frozen=True)
class Residuals:
    """Modelled minus measured values at each new measurement, concatenated by channel."""

    pairs: Mapping[str, str]
    rows: Mapping[str, np.ndarray]
    """For each channel, the indexes of the output times that have a new measurement."""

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
            if signals[modelled].size != signals[measured].size:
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
        rows, time = {}, outcome.time
        for modelled, name in pairs.items():
            measured = outcome.signals[name]
            for place, label in enumerate(
                channel_labels(modelled, outcome.signals[modelled].signal)
            ):
                usable = np.isfinite(measured.values[:, place])
                clock = measured.signal.clocks[place] if measured.signal.clocks else None
                if clock and clock != NEVER:
                    taken = count_reached(clock.hits(time[0], time[-1]), time)
                    usable &= np.diff(taken, prepend=0) > 0
                if not usable.any():
                    raise InputError(
                        f"'{name}' has no value for '{label}' within the run. Check the column, "
                        "and the run's `start` and `stop`."
                    )
                rows[label] = np.flatnonzero(usable)
        return cls(pairs, rows)

    def terms(self, signals: Signals, recordings: Recordings) -> np.ndarray:
        errors = np.hstack([signals[a].values - signals[b].values for a, b in self.pairs.items()])
        return np.concatenate([errors[rows, i] for i, rows in enumerate(self.rows.values())])

    def by_channel(self, terms: np.ndarray) -> list[np.ndarray]:
        return np.split(terms, np.cumsum([len(rows) for rows in self.rows.values()])[:-1])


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


def _is_logged(signal: Signal) -> bool:
    return all(clock and clock.singles for clock in signal.clocks or [None])
