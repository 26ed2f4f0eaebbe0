"""Design steps: work done before the run, once for each distinct content."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from senseloop.engine.parameters import Component

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DesignStep(Component):
    """Base of the entries under `design`. Naming a step as a parameter gives what it found."""

    def design(self) -> Any:
        """What the step finds: immutable data that can be pickled, or a block."""
        raise NotImplementedError

    def summary(self, found: Any) -> Mapping[str, Any]:
        """Plain data for `summary.json`."""
        return {}

    def figures(self, found: Any) -> Iterable["Figure"]:
        """Figures for the report."""
        return ()
