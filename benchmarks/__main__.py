"""Runs the benchmarks that are named, or all of them, and prints one Markdown table."""

import argparse
import importlib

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


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument(
        "--repeats", type=int, default=5, help="pairs of timings for a row; slow work gets fewer"
    )
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in NAMES]:
        parser.error(f"there is no benchmark '{unknown[0]}'. Choose from {', '.join(NAMES)}.")
    if arguments.repeats < 1:
        parser.error("--repeats must be 1 or more.")

    print(table.conditions(), table.HEADER, sep="\n\n", flush=True)
    for name in arguments.names or NAMES:
        # At these sizes, threads in BLAS only slow the peers down.
        with empty_cache(), environment(SENSELOOP_NATIVE="auto", OPENBLAS_NUM_THREADS="1"):
            for row in importlib.import_module(f"benchmarks.{name}").rows(arguments.repeats):
                print(row, flush=True)


if __name__ == "__main__":
    main()
