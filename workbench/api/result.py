"""The result of a run: arrays by name and a summary, in memory and on disk."""

import json
import platform
import zipfile
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import casadi
import numpy as np

from senseloop.engine.core import Series, Signal, channel_labels
from senseloop.engine.errors import InputError, suggest
from senseloop.output import files
from senseloop.output.calendar import Calendar
from senseloop.output.folder import CHECKSUMS, ResultFolder, Writer, read_summary
from senseloop.output.targets import Inputs
from senseloop.output.version import VERSION

if TYPE_CHECKING:
    import pandas

    from senseloop.engine.running import Outcome

FORMAT = 1
FILES = ("signals.csv", "signals.npz")
_CSV_CHUNK_ROWS = 4096


class Result(Mapping[str, np.ndarray]):
    """The recorded signals by name: a row for each time, and a column for each channel.

    A single channel is a flat array. A name may go on to a channel or field of what was
    recorded, as in `result["plant.state.T"]`.
    """

    def __init__(
        self,
        time: np.ndarray,
        signals: Mapping[str, Series],
        summarise: Callable[[], Mapping[str, Any]],
        outcome: "Outcome | None" = None,
        inputs: Inputs = list,
    ) -> None:
        self.time, self._inputs = time, inputs
        self._signals, self._summarise, self._outcome = signals, summarise, outcome

    @classmethod
    def _of(cls, outcome: "Outcome", seconds_loading: float, inputs: Inputs) -> Self:
        summarise = partial(_summary, outcome, seconds_loading)
        return cls(outcome.time, outcome.signals, summarise, outcome, inputs)

    @cached_property
    def summary(self) -> Mapping[str, Any]:
        """What `summary.json` holds. The scores in it are worked out on first use."""
        return self._summarise()

    @property
    def status(self) -> str:
        """`ok`, `failed` or `interrupted`."""
        return str(self.summary["status"])

    @property
    def scores(self) -> Mapping[str, Mapping[str, Any]]:
        """The scores by block, then by name."""
        scores: Mapping[str, Mapping[str, Any]] = self.summary["scores"]
        return scores

    @property
    def origin(self) -> datetime | None:
        """The date and time that is t = 0, if the diagram's data files agree on one."""
        return self._calendar.origin

    def units(self, name: str) -> tuple[str, ...]:
        """The unit of each of a signal's columns, or an empty text."""
        signal = self._series(name).signal
        return signal.units or ("",) * signal.size

    def to_pandas(self) -> "pandas.DataFrame":
        """The columns of signals.csv, indexed by time. `attrs["units"]` has their units."""
        try:
            import pandas
        except ImportError:
            message = "this needs pandas. Install it with `pip install 'senseloop[pandas]'`."
            raise InputError(message) from None
        places, signals = self._places(), self._signals.values()
        del places["time"]
        values = np.hstack([self.time[:, None], *(series.values for series in signals)])
        index = pandas.Index(self.time, name="time")
        frame = pandas.DataFrame(values[:, list(places.values())], index, list(places))
        if self.origin:
            dates = pandas.DatetimeIndex(self._calendar.dates(self.time))
            if zone := self.origin.tzinfo:
                dates = dates.tz_localize("UTC").tz_convert(zone)
            frame[_date_column(places)] = dates
        units = ["", *(unit for name in self for unit in self.units(name))]
        frame.attrs["units"] = {name: units[i] for name, i in places.items() if units[i]}
        return frame

    def channels(self, name: str) -> tuple[str, ...]:
        """The names of a signal's columns."""
        return self._series(name).signal.channels

    def save(self, folder: str | Path, *, report: bool = True) -> None:
        """Writes signals.csv, signals.npz, summary.json and, for a fresh result, report.html.

        They replace an earlier result as a whole. Raises InputError if another file is in the way.
        """
        summary, outcome = self.summary, self._outcome
        writers: dict[str, Writer] = {"signals.csv": self._save_csv, "signals.npz": self._save_npz}
        if report and outcome is not None:
            from senseloop.report import run_report

            writers["report.html"] = lambda path: files.write_text(
                path, run_report(outcome, summary)
            )
        # An opened result cannot make its report again, so its own folder keeps that.
        reopened = outcome is None and read_summary(Path(folder))[0] == summary
        ResultFolder(Path(folder), self._inputs, ["report.html"] * reopened).save(writers, summary)

    def __getitem__(self, name: str) -> np.ndarray:
        values = self._series(name).values
        return values[:, 0] if values.shape[1] == 1 else values

    def __iter__(self) -> Iterator[str]:
        return iter(self._signals)

    def __len__(self) -> int:
        return len(self._signals)

    def __repr__(self) -> str:
        return f"<Result {self.status}: {len(self.time)} times of {', '.join(self) or 'nothing'}>"

    def _repr_html_(self) -> str:
        from senseloop.report import notebook_view

        return notebook_view(self._signals, self.summary, self._outcome)

    def _series(self, name: str) -> Series:
        if name in self._signals:
            return self._signals[name]
        for whole, series in self._signals.items():
            pick = name.removeprefix(f"{whole}.")
            for spelling in (pick, f"{whole.rpartition('.')[2]}.{pick}") if pick != name else ():
                if spelling in series.signal.groups:
                    return series.pick(spelling)
        raise KeyError(f"'{name}' was not recorded. {suggest(name, self._signals)}")

    @cached_property
    def _calendar(self) -> Calendar:
        if self._outcome is not None:
            return Calendar.of(self._outcome.circuit)
        origin, unit = (self.summary.get(key) for key in ("origin", "time_unit"))
        return Calendar(origin and datetime.fromisoformat(origin), unit or "")

    def _places(self) -> dict[str, int]:
        """Each column's place. A channel that is recorded alone and with its signal gets one."""
        given = (
            c for name, series in self._signals.items() for c in channel_labels(name, series.signal)
        )
        return {name: place for place, name in enumerate(["time", *map(_stored_name, given)])}

    def _save_csv(self, path: Path) -> None:
        places = self._places()
        rows = self._rows(list(places.values()))
        if self.origin is None:
            files.write_csv(path, list(places), rows)
        else:
            dated = ([*row.tolist(), date] for row, date in zip(rows, self._dates(), strict=True))
            files.write_csv(path, [*places, _date_column(places)], dated)

    def _dates(self) -> list[str]:
        """In ISO 8601, with no more decimals than they need."""
        dates = self._calendar.dates(self.time)
        ticks = dates[~np.isnat(dates)].astype(np.int64)
        unit: Any = "us" if (ticks % 1000).any() else "ms" if (ticks % 1_000_000).any() else "s"
        zone: Any = "UTC" if self.origin and self.origin.tzinfo else "naive"
        return [
            text.replace("NaT", "") for text in np.datetime_as_string(dates, unit, zone).tolist()
        ]

    def _save_npz(self, path: Path) -> None:
        arrays = {"time": self.time} | {_stored_name(name): self[name] for name in self}
        with zipfile.ZipFile(path, "w") as npz:
            npz.comment = f"senseloop result, format {FORMAT}".encode()
            for name, array in arrays.items():
                with npz.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, array)

    def _rows(self, places: list[int]) -> Iterator[np.ndarray]:
        columns = [self.time[:, None], *(series.values for series in self._signals.values())]
        for first in range(0, len(self.time), _CSV_CHUNK_ROWS):
            rows = np.hstack([values[first : first + _CSV_CHUNK_ROWS] for values in columns])
            yield from rows[:, places]


def open_result(folder: str | Path) -> Result:
    """The result that `senseloop run` or `Result.save` wrote to a folder."""
    try:
        summary = json.loads(Path(folder, "summary.json").read_bytes())
        if summary["format"] != FORMAT:
            message = f"this senseloop reads format {FORMAT}, not {summary['format']}. Upgrade it."
            raise InputError(message, file=str(folder))
        with np.load(Path(folder, "signals.npz")) as arrays:
            time, signals = arrays["time"], {}
            for name, found in summary["signals"].items():
                meshes = {field: tuple(mesh) for field, mesh in found["meshes"].items()}
                units = tuple(found.get("units", ())) or None
                signal = Signal(tuple(found["channels"]), meshes, lag=found["lag"], units=units)
                values = arrays[_stored_name(name)].reshape(len(time), signal.size)
                signals[name] = Series(time, values, signal)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        message = f"it holds no whole result ({error}). Name a folder that a run wrote."
        raise InputError(message, file=str(folder)) from None
    summary.pop(CHECKSUMS, None)
    return Result(time, signals, summary.copy)


def _stored_name(name: str) -> str:
    """The name in result files. A signal called `time` must not replace the time column."""
    return "time.out" if name == "time" else name


def _date_column(others: Mapping[str, int]) -> str:
    return "time.datetime" if "datetime" in others else "datetime"


def _summary(outcome: "Outcome", seconds_loading: float) -> dict[str, Any]:
    netlist = outcome.circuit.netlist
    signals = {name: series.signal for name, series in outcome.signals.items()}
    origin, unit = Calendar.of(outcome.circuit)
    return {
        "format": FORMAT,
        "status": outcome.status,
        "message": outcome.message,
        "scores": files.jsonable(outcome.scores),
        "design": {
            name: files.jsonable(step.summary(found))
            for name, (step, found) in netlist.designs.items()
        },
        **({"origin": origin.isoformat()} if origin else {}),
        **({"time_unit": unit} if unit else {}),
        "seed": netlist.simulation.seed,
        "evaluator": "native" if outcome.native else "casadi",
        "seconds": {"loading": seconds_loading, **outcome.seconds},
        "versions": {
            "senseloop": VERSION,
            "python": platform.python_version(),
            "casadi": casadi.__version__,
            "numpy": np.__version__,
        },
        "diagram": {"format": 1, **netlist.document.data},
        "signals": {
            name: {"channels": signal.channels, "meshes": signal.meshes, "lag": signal.lag}
            | ({"units": signal.units} if signal.units else {})
            for name, signal in signals.items()
        },
    }
