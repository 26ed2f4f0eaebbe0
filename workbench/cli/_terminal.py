"""Tables and progress bars."""

import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from senseloop.engine.progress import watched_by
from senseloop.output.formatting import shown

_DELAY_SECONDS = 0.5  # shorter work shows no progress bar


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], title: str = "") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(title=Text(title) if title else None, title_justify="left", box=box.SIMPLE_HEAD)
    for name in header:
        table.add_column(Text(name), overflow="fold")
    for row in rows:
        table.add_row(*(Text(shown(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


@contextmanager
def progress_bar() -> Iterator[None]:
    """Shows the reports of `engine.progress` as a bar, if stderr is a terminal."""
    began = time.perf_counter()
    bars: list[Any] = []

    def watch(task: str, fraction: float) -> None:
        if not bars and time.perf_counter() - began > _DELAY_SECONDS:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

            label = TextColumn("{task.description}", markup=False)
            columns = label, BarColumn(), TimeRemainingColumn()
            bar = Progress(*columns, console=Console(stderr=True), transient=True)
            stack.enter_context(bar)
            bars.extend([bar, bar.add_task(task, total=1)])
        if bars:
            bars[0].update(bars[1], description=task, completed=fraction)

    with ExitStack() as stack, watched_by(watch if sys.stderr.isatty() else None):
        yield
