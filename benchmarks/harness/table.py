"""The table's rows, and the line that says what they were measured on."""

import os
import platform
from contextlib import suppress
from dataclasses import astuple, dataclass
from importlib import metadata
from pathlib import Path

from benchmarks.harness.isolation import compiler, execute

_COLUMNS = ("work", "peer", "peer's", "ours", "ratio", "target", "", "peer's error", "our error")
_PACKAGES = "senseloop casadi numpy scipy filterpy pathsim bdsim python-sensors"


def _line(cells):
    return f"| {' | '.join(cells)} |"


HEADER = f"{_line(_COLUMNS)}\n{_line(['---'] * len(_COLUMNS))}"


@dataclass(frozen=True)
class Row:
    work: str
    peer: str = ""
    theirs: str = ""
    ours: str = ""
    ratio: str = ""
    target: str = ""
    verdict: str = ""
    their_error: str = ""
    our_error: str = ""

    def __str__(self):
        return _line(astuple(self))


def _verdict(met):
    return "met" if met else "**missed**"


def timed(work, peer, race, target=None, errors=(None, None)):
    """`target` is the least speed-up: 1 / 2 allows us twice the peer's time."""
    row = [work, peer, _time(race.theirs), _time(race.ours), _speed(race.speedup)]
    if target is None:
        row += ["", ""]
    else:
        bound = "faster" if target == 1 else f"{'≥' if target > 1 else '≤'} {_speed(target)}"
        row += [bound, _verdict(race.speedup >= target)]
    return Row(*row, *("" if error is None else f"{error:.1e}" for error in errors))


def scored(work, peer, theirs, ours):
    """For a score of which more is better."""
    figures = f"{theirs:.3g}", f"{ours:.3g}", f"{_figure(ours / theirs)}×"
    return Row(work, peer, *figures, "no lower", _verdict(ours >= theirs))


def memory(work, megabytes, limit):
    work, target = f"{work}, peak memory", f"< {limit:,} MB"
    if megabytes is None:
        return Row(work, ours="not measured: needs Linux", target=target)
    return Row(work, ours=f"{megabytes:.0f} MB", target=target, verdict=_verdict(megabytes < limit))


def absent(work, peer, reason="not installed"):
    return Row(work, peer, theirs=reason)


def conditions():
    versions = [f"Python {platform.python_version()}"]
    for package in _PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    words = compiler()
    versions.append(execute(*words, "--version").partition("\n")[0] if words else "no C compiler")
    machine = f"{_processor()}, {os.cpu_count()} cores, {platform.system()}"
    return f"{machine}; {', '.join(versions)}."


def _processor():
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _figure(value):
    return f"{value:.3g}" if value < 999 else f"{value:,.0f}"


def _time(seconds):
    return f"{_figure(seconds)} s" if seconds >= 1 else f"{_figure(1000 * seconds)} ms"


def _speed(speedup):
    return f"{_figure(speedup)}× faster" if speedup >= 1 else f"{_figure(1 / speedup)}× slower"
