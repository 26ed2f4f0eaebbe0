"""The dates and the unit of time that a diagram's data files give its results."""

import warnings
from datetime import UTC, datetime, timedelta
from typing import NamedTuple, Self

import numpy as np

from senseloop.blocks.sources.data_file import DataFile
from senseloop.engine.compiling import model_of
from senseloop.engine.diagram import Circuit
from senseloop.engine.errors import InputWarning
from senseloop.tables.units import TIME_UNITS

_LONGEST = timedelta(days=1000 * 365) / timedelta(microseconds=1)


class Calendar(NamedTuple):
    origin: datetime | None = None
    """The date and time that is t = 0."""
    unit: str = ""

    @classmethod
    def of(cls, circuit: Circuit) -> Self:
        """What the data files agree on."""
        blocks = (part.block for part in model_of(circuit).parts.values())
        found = [block.calendar() for block in blocks if isinstance(block, DataFile)]
        origins, units = ({one[k] for one in found if one[k]} for k in (0, 1))
        if len(units) != 1:
            return cls()
        origin = next((origin for origin, _ in found if origin), None)
        return cls(origin if len(origins) == 1 else None, str(units.pop()))

    def dates(self, time: np.ndarray) -> np.ndarray:
        """As `datetime64`: in UTC if the origin has a zone. NaT a thousand years or more away."""
        assert self.origin is not None
        origin = self.origin.astimezone(UTC) if self.origin.tzinfo else self.origin
        elapsed = np.round(time * TIME_UNITS[self.unit])
        steps = np.where(np.abs(elapsed) < _LONGEST, elapsed, np.nan).astype("timedelta64[us]")
        return np.asarray(np.datetime64(origin.replace(tzinfo=None), "us") + steps)


def warn_of_mixed_units(circuit: Circuit) -> None:
    """Warns if two data files count time in different units, since a diagram has one time."""
    files = {name: one for name, one in circuit.blocks.items() if isinstance(one, DataFile)}
    by_unit = {unit: name for name, one in files.items() if (unit := one.calendar()[1])}
    if len(by_unit) > 1:
        listed = ", but ".join(f"'{name}' in {unit}" for unit, name in by_unit.items())
        message = f"data files count time in different units: {listed}. Give all one `time_unit`."
        warnings.warn(f"{circuit.netlist.document.file}: {message}", InputWarning, stacklevel=1)
