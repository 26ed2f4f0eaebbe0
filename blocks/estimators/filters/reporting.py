"""What a filter reports after a run, from its log: scores, warnings and figures."""

from abc import ABC
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from senseloop.blocks.estimators.filters import forecasts, innovations
from senseloop.blocks.estimators.filters.doubts import doubts
from senseloop.blocks.estimators.filters.innovations import Innovations
from senseloop.blocks.estimators.filters.settings import FilterSettings
from senseloop.engine.core import Recording
from senseloop.engine.errors import InputError
from senseloop.plotting.figures import Figure


class FilterReporting(FilterSettings, ABC):
    """Reads the entries that `Filter.log` lists."""

    def innovations(self, recording: Recording) -> Innovations:
        return Innovations.of_log(recording.log.values, self.incoming[0].size)

    def logged_entries(self, recording: Recording) -> np.ndarray:
        """The `log_entries`, with a row for each hit."""
        return recording.log.values[:, sum(self._innovation_sizes()) + 2 + self._forecast_size() :]

    def covariance_factors(self, recording: Recording) -> np.ndarray | None:
        """The factor S of the covariance S Sᵀ at each hit, or None if it was not logged."""
        if not self._logs_covariance:
            return None
        columns, rows = np.triu_indices(size := self._state_size)
        factors = np.zeros((len(recording.log.time), size, size))
        factors[:, rows, columns] = self.logged_entries(recording)[:, : len(rows)]
        return factors

    def reported_size(self) -> int:
        return self.outgoing[0].size + len(self._extra_names())

    def scores(self, recording: Recording) -> Mapping[str, Any]:
        channels = self.incoming[0].channels
        found = innovations.scores(recording.log.time, self.innovations(recording), channels)
        if self.forecast is not None:
            first = sum(self._innovation_sizes()) + 2
            ahead = recording.log.values[:, first : first + len(channels)]
            prompt = {
                name: place for place, name in enumerate(channels) if place not in self._slots
            }
            found |= forecasts.scores(
                recording.log.time, self.innovations(recording), ahead, self.forecast, prompt
            )
        if "unknowns" in recording.outputs:
            names = recording.outputs["unknowns"].signal.channels
            for port in ("unknowns", "unknowns_std"):
                last = recording.outputs[port].values[-1].tolist()
                found[port] = dict(zip(names, last, strict=True))
        return found

    def doubts(self, recording: Recording) -> Iterator[InputError]:
        first = sum(self._innovation_sizes())
        drift, lost = recording.log.values[:, first : first + 2].T
        time = recording.log.time
        yield from doubts(time, self.innovations(recording), drift, lost)
        if self.forecast is not None and len(time) and self.forecast > time[-1] - time[0]:
            yield InputError("its `forecast` is longer than the run, so it has no scores.")

    def figures(self, recording: Recording) -> Iterable[Figure]:
        log = self.innovations(recording)
        return innovations.figures(recording.log.time, log, self.incoming[0].channels)

    def _innovation_sizes(self) -> list[int]:
        return Innovations.sizes(self.incoming[0].size)

    def _forecast_size(self) -> int:
        return 0 if self.forecast is None else self.incoming[0].size
