"""How a sweep scales: the speed-up of two cores over one, and memory from 1,000 to 10,000 runs.

Each figure is of a whole `senseloop sweep cstr` command, with a warm cache and an empty output
folder. Every run has its own noise level, so each is read, connected and prepared anew.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

MAIN = "import sys; from senseloop.cli import main; sys.exit(main())"


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    """The peak resident size of the largest process."""


def sweep(runs: int, workers: int, cache: str) -> Cost:
    with tempfile.TemporaryDirectory() as out:
        levels = f"sensors.noise_std.1=0.002:0.000001:{(2000 + runs - 1) / 1e6}"
        words = ["sweep", "cstr", "--over", levels, "--workers", str(workers), "--out", out]
        quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
        began = time.perf_counter()
        process = os.posix_spawn(
            sys.executable,
            [sys.executable, "-c", MAIN, *words],
            os.environ | {"SENSELOOP_CACHE": cache},
            file_actions=quiet,
        )
        _, status, usage = os.wait4(process, 0)
        seconds = time.perf_counter() - began
        if status or Path(out, "runs.csv").read_text().count(",ok,") != runs:
            sys.exit(f"The sweep of {runs:,} runs did not finish them all.")
    return Cost(seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="runs of the smallest sweep")
    few = parser.parse_args().runs
    with tempfile.TemporaryDirectory() as cache:
        sweep(few // 5 + 1, 2, cache)
        for runs in (few, 10 * few):
            one, two = (sweep(runs, workers, cache) for workers in (1, 2))
            print(
                f"{runs:,} runs: {one.seconds:.1f} s on one core, {two.seconds:.1f} s on two, "
                f"{one.seconds / two.seconds:.2f} times as fast; {two.megabytes:.0f} MB",
                flush=True,
            )


if __name__ == "__main__":
    main()
