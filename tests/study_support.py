"""What the tests of studies share."""

import csv
import subprocess
import sys
import time

PLUGIN = '''
import os
import time
from pathlib import Path

from senseloop.plugin import Block, Field, Number


class Witness(Block):
    """Notes each run in a file as it begins. Runs from `held_from` on wait for the gate."""

    folder: str = Field(description="Where it writes.")
    tag: Number = Field(0, description="What it adds to its input.")
    held_from: Number = Field(1e9, description="The least tag that waits.")

    def timetable(self, horizon):
        if os.environ.get("WITNESS_IGNORES") == str(os.getpid()):
            return None
        with Path(self.folder, "begun").open("a") as file:
            file.write(f"{os.getpid()} {self.tag:g} {horizon.seed}\\n")
        while self.tag >= self.held_from and not Path(self.folder, "gate").exists():
            time.sleep(0.01)

    def output(self, t, x, u):
        return u + self.tag
'''

# The command's own process reads a few cases beforehand, and those are no runs.
_MAIN = """
import os, sys
from senseloop.cli import main
os.environ["WITNESS_IGNORES"] = str(os.getpid())
sys.exit(main())
"""


def witnessed_project(folder):
    """A diagram with a plugin, a subsystem in another folder, and a data file."""
    (folder / "parts").mkdir(parents=True)
    (folder / "witness.py").write_text(PLUGIN)
    (folder / "feed.csv").write_text("time,flow,level\n0,1,5\n0.5,3,6\n1,3,7\n")
    (folder / "parts" / "feed.yaml").write_text(
        "blocks: {log: {type: DataFile, path: ../feed.csv, time: time, columns: [flow]}}\n"
        "outputs: {flow: log}\n"
    )
    (folder / "study.yaml").write_text(
        f"""
blocks:
  feed: {{type: Subsystem, diagram: parts/feed.yaml}}
  witness: {{type: Witness, folder: '{folder.parent}', held_from: 5}}
  sensors: {{type: SensorArray, period: 0.1, noise_std: 0.1}}
  score: {{type: Scorer}}
wires: [feed -> witness -> sensors -> score.estimate, feed -> score.truth]
simulation: {{stop: 1, output_period: 0.1}}
"""
    )
    return ["sweep", folder / "study.yaml", "--plugin", folder / "witness.py", "--no-report"]


def started(*arguments, **options):
    """The command line, in a process of its own."""
    words = [sys.executable, "-c", _MAIN, *map(str, arguments)]
    return subprocess.Popen(
        words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )


def begun(folder):
    """The process, tag and seed of each run that a Witness saw begin."""
    lines = (folder / "begun").read_text().splitlines() if (folder / "begun").exists() else []
    return [tuple(map(int, line.split())) for line in lines]


def eventually(condition):
    deadline = time.monotonic() + 90
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
