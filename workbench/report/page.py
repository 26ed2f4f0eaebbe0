"""Builds one self-contained HTML page from top to bottom. All text is escaped."""

import base64
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from senseloop.output.formatting import shown
from senseloop.plotting.figures import Figure
from senseloop.report.images import Image, Renderer

if TYPE_CHECKING:
    import networkx as nx

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MAX_ROWS = 500
_MAX_UNBROKEN_COLUMNS = 10
_WIDEST_FITTED = 1700
"""Pixels. A wider diagram scrolls, as its labels would shrink too far."""


class Page:
    def __init__(self, title: str, renderer: Renderer | None = None) -> None:
        self.renderer = renderer or Renderer()
        self.images: list[Image] = []
        self._title = title
        self._parts: list[str] = []
        self._sections: list[str] = []

    def heading(self, text: str, remark: str = "", *, level: int = 2) -> None:
        """A heading of level 2 starts a section, which is linked from the top."""
        anchor = ""
        if level == 2:
            anchor = f' id="section-{len(self._sections)}"'
            self._sections.append(text)
        small = f" <small>{escape(remark)}</small>" if remark else ""
        self._parts.append(f"<h{level}{anchor}>{escape(text)}{small}</h{level}>")

    def markdown(self, text: str) -> None:
        """Raw HTML is shown as it is written, and an image becomes a link."""
        from markdown_it import MarkdownIt

        parser = MarkdownIt("commonmark", {"html": False}).enable("table").disable("image")
        self._parts.append(parser.render(text))

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def note(self, text: str) -> None:
        self._parts.append(f'<p class="note">{escape(text)}</p>')

    def alert(self, text: str) -> None:
        self._parts.append(f'<p class="alert" role="alert">{escape(text)}</p>')

    def code(self, text: str) -> None:
        self._parts.append(f"<pre>{escape(text)}</pre>")

    def facts(self, values: Mapping[str, Any]) -> None:
        """Named values, side by side."""
        pairs = "".join(
            f"<div><dt>{escape(name)}</dt><dd>{escape(shown(value))}</dd></div>"
            for name, value in values.items()
        )
        self._parts.append(f"<dl>{pairs}</dl>" if pairs else "")

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[Any]], *, marked: Collection[int] = ()
    ) -> None:
        """Adds a table, highlighting the row numbers in `marked`. A long table is truncated."""
        rest = iter(rows)
        kept = list(islice(rest, _MAX_ROWS))
        classes = [
            ' class="number"' * any(isinstance(cell, Real) for row in kept for cell in row[i:][:1])
            for i in range(len(header))
        ]

        wide = len(header) > _MAX_UNBROKEN_COLUMNS

        def cells(tag: str, row: Sequence[Any]) -> str:
            pairs = zip(row, classes, strict=False)
            return "".join(f"<{tag}{kind}>{_breakable(cell, wide)}</{tag}>" for cell, kind in pairs)

        body = "\n".join(
            ('<tr class="marked">' if number in marked else "<tr>") + f"{cells('td', row)}</tr>"
            for number, row in enumerate(kept)
        )
        self._parts.append(
            f'<div class="scroll wide"><table><thead><tr>{cells("th", header)}</tr></thead>\n'
            f"<tbody>{body}</tbody></table></div>"
        )
        if left_out := sum(1 for _ in rest):
            self.note(f"{left_out:,} more rows are not shown.")

    def figure(self, figure: "Figure | Image") -> None:
        """A figure from `new_figure`, under its caption."""
        self.images.append(image := figure if isinstance(figure, Image) else self.renderer(figure))
        caption = image.caption
        address = f"data:image/svg+xml;base64,{base64.b64encode(image.svg).decode()}"
        self._parts.append(
            f"<figure><figcaption>{escape(caption)}</figcaption>"
            f'<img alt="{escape(caption)}" src="{address}"></figure>'
        )

    def diagram(self, graph: "nx.MultiDiGraph") -> None:
        from senseloop import drawing

        picture = drawing.svg(graph)
        width = re.search(r' width="(\d+)', picture)
        fitted = " fitted" if width and int(width[1]) <= _WIDEST_FITTED else ""
        self._parts.append(f'<div class="scroll diagram{fitted}">{picture}</div>')

    @contextmanager
    def folded(self, summary: str) -> Iterator[None]:
        """A collapsed section that holds whatever is added inside the `with` block."""
        self._parts.append(f"<details><summary>{escape(summary)}</summary>")
        yield
        self._parts.append("</details>")

    def html(self) -> str:
        links = "".join(
            f'<a href="#section-{number}">{escape(text)}</a>'
            for number, text in enumerate(self._sections)
        )
        return "\n".join(
            [
                '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
                f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f"<title>{escape(self._title)}</title>",
                f"<style>{Path(__file__).with_suffix('.css').read_text('utf-8')}</style>",
                f"</head><body><h1>{escape(self._title)}</h1>",
                f"<nav>{links}</nav>" if len(self._sections) > 2 else "",
                *self._parts,
                "</body></html>\n",
            ]
        )


def _breakable(cell: Any, wide: bool) -> str:
    """A cell as HTML. It may wrap before ±, and in a `wide` table after an underscore."""
    text = escape(shown(cell)).replace("\u00a0±", " ±")
    return text.replace("_", "_<wbr>") if wide else text
