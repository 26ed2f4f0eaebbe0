"""Runs the benchmarks that are named, or all of them, and prints one Markdown table."""

import argparse
import importlib
import subprocess
import sys

from benchmarks.harness import table
from benchmarks.harness.isolation import empty_cache, environment

NAMES = (
    "cstr",
    "network",
    "tubular",
    "mesh",
    "loop",
    "chain",
    "gluconic",
    "placement",
    "replay",
    "commands",
)
"""Each is a module here, whose `rows(repeats)` yields its rows."""
SCRIPTS = ("scaling",)
"""These take minutes and print their own figures, so they run only if named, after the table."""


def main():
    known = (*NAMES, *SCRIPTS)
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument(
        "--repeats", type=int, default=5, help="pairs of timings for a row; slow work gets fewer"
    )
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in known]:
        parser.error(f"there is no benchmark '{unknown[0]}'. Choose from {', '.join(known)}.")
    if arguments.repeats < 1:
        parser.error("--repeats must be 1 or more.")

    names = arguments.names or NAMES
    print(table.conditions(), end="\n\n", flush=True)
    if tabled := [name for name in names if name in NAMES]:
        _print_table(tabled, arguments.repeats)
    for script in (name for name in names if name in SCRIPTS):
        subprocess.run([sys.executable, "-m", f"benchmarks.{script}"], check=True)


def _print_table(names, repeats):
    print(table.HEADER, flush=True)
    for name in names:
        # At these sizes, threads in BLAS only slow the peers down.
        with empty_cache(), environment(SENSELOOP_NATIVE="auto", OPENBLAS_NUM_THREADS="1"):
            for row in importlib.import_module(f"benchmarks.{name}").rows(repeats):
                print(row, flush=True)
    print(flush=True)


if __name__ == "__main__":
    main()
