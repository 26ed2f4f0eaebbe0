"""The design step that computes a POD basis."""

from abc import ABC
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool

from senseloop.blocks.design.reduction.basis import JOINT, Basis, SnapshotSet, pod
from senseloop.blocks.design.reduction.figures import energy_figure, modes_figure
from senseloop.engine.core import DesignStep
from senseloop.engine.parameters import BY_FIELD, Count, Fixed, Reference
from senseloop.plotting.figures import Figure


class BasisStep(DesignStep, ABC):
    """A design step whose result is a basis."""

    def summary(self, found: Basis) -> Mapping[str, Any]:
        if JOINT in found.owners:
            return {"modes": found.size, "energy": found.energy[JOINT]}
        counts = {field: found.owners.count(field) for field in found.spectra}
        return {"modes": counts, "energy": found.energy}

    def figures(self, found: Basis) -> Iterator[Figure]:
        yield energy_figure(found)
        yield modes_figure(found, "POD modes")


class POD(BasisStep):
    """Proper orthogonal decomposition: the few modes that fit the snapshots best."""

    snapshots: Reference[SnapshotSet] = Field(description="A `Snapshots` step.")
    modes: Annotated[dict[str, Count] | Count, BY_FIELD] | None = Field(
        None, description="How many modes. A count for each field gives each its own basis."
    )
    energy: Annotated[Fixed, Field(gt=0, le=1)] = Field(
        0.999, description="Without `modes`, the fraction of the sum of eigenvalues to keep."
    )
    inner_product: Literal["euclidean", "mass"] = Field(
        "euclidean", description="`mass` weights each node by its length (lumped mass matrix)."
    )
    centre: bool = Field(False, description="Whether to subtract the mean snapshot first.")
    scale: Annotated[dict[str, Annotated[Fixed, Field(gt=0)]] | StrictBool, BY_FIELD] = Field(
        False, description="Divides each field by a number or, if true, by its root mean square."
    )
    separate: bool = Field(False, description="Whether each field has its own basis.")

    def design(self) -> Basis:
        return pod(
            self.snapshots,
            modes=self.modes,
            energy=self.energy if self.modes is None else None,
            mass=self.inner_product == "mass",
            centre=self.centre,
            scale=self.scale,
            separate=self.separate,
        )
