"""Figures as images that a page can hold."""

import base64
import io
import warnings
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Image(NamedTuple):
    caption: str
    address: str
    """The whole picture, as a `data:` URL."""


def rendered(figure: "Figure") -> Image:
    """As SVG whose text stays text, which is the quickest to write and sharp at any size."""
    import matplotlib

    file = io.BytesIO()
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "senseloop"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        figure.savefig(file, format="svg", metadata={"Date": None})
    address = f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}"
    return Image(str(figure.get_label()), address)
