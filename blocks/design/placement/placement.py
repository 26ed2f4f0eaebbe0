"""The design steps that place sensors, or load a layout that was saved."""

from abc import ABC
from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Annotated, Any

from pydantic import Field

from senseloop.blocks.design.placement import figures as plots
from senseloop.blocks.design.placement.constraints import Constraints
from senseloop.blocks.design.placement.criteria import CriterionName
from senseloop.blocks.design.placement.layout import Layout, place
from senseloop.blocks.design.placement.storage import load_layout
from senseloop.blocks.design.reduction.basis import Basis
from senseloop.blocks.design.reduction.pod import BasisStep
from senseloop.engine.core import DesignStep
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import BY_FIELD, Count, File, Fixed, Integer, Reference
from senseloop.plotting.figures import Figure

NonNegative = Annotated[Fixed, Field(ge=0)]
_COMPARISON_SECONDS = 0.5  # For each other layout in the report's comparison figure.


class LayoutStep(DesignStep, ABC):
    """A design step whose result is a sensor layout."""

    def summary(self, found: Layout) -> Mapping[str, Any]:
        return {
            "sensors": list(found.sensors.names),
            "criterion": found.criterion,
            "value": found.value,
            "bound": found.bound,
            "gap": found.gap,
            "optimal": found.proven,
            "timed_out": found.timed_out,
            "min_eigenvalue": float(found.eigenvalues[0]),
            "max_eigenvalue": float(found.eigenvalues[-1]),
            "cost": found.cost,
        }

    def figures(self, found: Layout) -> Iterator[Figure]:
        yield plots.layout_figure(found)
        yield plots.history_figure(found)


class Placement(LayoutStep):
    """Optimal sensor placement: the sensors from which the modes of a basis are best estimated.

    Criteria are functions of the information matrix QQᵀ, where Qᵀ holds the modes at the sensors.
    A place is a channel (`T.3`), a field (`T`), a position (`T@0.3`) or a range (`T@0.2..0.4`).
    """

    basis: Reference[Basis] = Field(description="A `POD` step.")
    count: Annotated[dict[str, Annotated[Integer, Field(ge=0)]] | Count, BY_FIELD] | None = Field(
        None, description="How many sensors, in all or for each field."
    )
    criterion: CriterionName = Field("min_eigenvalue", description="The optimality criterion.")
    candidates: list[str] | None = Field(None, description="The only places to choose from.")
    forbidden: list[str] = Field([], description="Places that must not get a sensor.")
    required: list[str] = Field([], description="Places that must get a sensor.")
    spacing: NonNegative = Field(0, description="Least distance between sensors of one field.")
    costs: dict[str, NonNegative] = Field({}, description="Sensor cost by place; 1 by default.")
    budget: NonNegative | None = Field(None, description="The highest total cost of the sensors.")
    subdomains: Count | None = Field(
        None, description="Divides each field into this many parts, each read by a sensor array."
    )
    noise_std: NonNegative = Field(0, description="Sensor noise, for `posterior_variance`.")
    time_limit: Annotated[Fixed, Field(gt=0)] = Field(
        10, description="Seconds, after which the best layout so far is taken."
    )

    def design(self, *, exact: bool = True) -> Layout:
        constraints = Constraints(**{f.name: getattr(self, f.name) for f in fields(Constraints)})
        return place(
            self.basis,
            constraints,
            self.criterion,
            subdomains=self.subdomains,
            noise_std=self.noise_std,
            time_limit=self.time_limit,
            exact=exact,
        )

    def quick_design(self, **changes: Any) -> Layout | None:
        """The layout without the exact methods, for changed parameters; None if there is none."""
        try:
            return self.model_copy(update=changes).design(exact=False)
        except InputError:
            return None

    def figures(self, found: Layout) -> Iterator[Figure]:
        yield from super().figures(found)
        if self.criterion == "posterior_variance":
            return
        counts: list[Any] = [self.count]
        if isinstance(self.count, int):
            counts = [n for n in (self.count - 2, self.count, self.count + 2) if n > 0]
        other = "min_eigenvalue" if self.criterion == "trace" else "trace"
        layouts = [
            found
            if (count, criterion) == (self.count, self.criterion)
            else self.quick_design(count=count, criterion=criterion, time_limit=_COMPARISON_SECONDS)
            for count in counts
            for criterion in (self.criterion, other)
        ]
        yield plots.comparison_figure([layout for layout in layouts if layout is not None])


class SavedLayout(LayoutStep):
    """The layout in a file that `senseloop place` wrote."""

    path: File = Field(description="The file, layout.json.")

    def design(self) -> Layout:
        return load_layout(self.path)


class SavedBasis(BasisStep):
    """The basis in a file that `senseloop place` wrote."""

    path: File = Field(description="The file, layout.json.")

    def design(self) -> Basis:
        return load_layout(self.path).basis
