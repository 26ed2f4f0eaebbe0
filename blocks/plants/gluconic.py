"""The gluconic acid reactor of García, Vilas, Banga and Alonso."""

from typing import Any

from pydantic import Field

from senseloop.blocks.plants.built_in import BuiltInPlant
from senseloop.blocks.plants.reaction_diffusion import Length, Nodes, ReactionDiffusion
from senseloop.engine.parameters import NonNegativeNumber, PositiveNumber


class GluconicReactor(BuiltInPlant):
    """Biomass X turns glucose G and oxygen O2 into gluconic acid GA, in a tube with dispersion.

    Growth, G → X, and production, G + ½ O2 → GA, each run at μ G / (k₂ + G) · P (1 - P / k₁),
    where P is the product. Units are hours, metres and g/l.
    """

    steady: bool = Field(True, description="Whether to start at the steady state.")
    length: Length = Field(1, description="Length of the tube.")
    nodes: Nodes = Field(61, description="Number of evenly spaced nodes.")
    dispersion: PositiveNumber = Field(0.01, description="Dispersion coefficient of all species.")
    velocity: PositiveNumber = Field(0.01, description="Speed of the flow.")
    kla: NonNegativeNumber = Field(600, description="Oxygen transfer coefficient kLa.")
    oxygen_saturation: NonNegativeNumber = Field(7.5e-3, description="O2 at saturation.")
    oxygen_in: NonNegativeNumber = Field(7.5e-3, description="O2 in the feed.")
    glucose_in: NonNegativeNumber = Field(115, description="The default of `feed_glucose`.")
    growth_rate: NonNegativeNumber = Field(0.219, description="μ of growth.")
    growth_capacity: PositiveNumber = Field(2.53, description="k₁ of growth.")
    growth_saturation: PositiveNumber = Field(5, description="k₂ of growth.")
    production_rate: NonNegativeNumber = Field(0.312, description="μ of production.")
    production_capacity: PositiveNumber = Field(109, description="k₁ of production.")
    production_saturation: PositiveNumber = Field(6, description="k₂ of production.")
    initial_biomass: NonNegativeNumber = Field(0.1, description="X at inoculation.")
    initial_acid: NonNegativeNumber = Field(1, description="GA at inoculation.")

    def build(self, constants: dict[str, Any]) -> ReactionDiffusion:
        def field(initial: str, inflow: str) -> dict[str, Any]:
            return {"diffusion": "dispersion", "initial": initial, "left": {"inflow": inflow}}

        def reaction(name: str, product: str, uses: dict[str, float]) -> dict[str, Any]:
            monod = f"{name}_rate * G / ({name}_saturation + G)"
            logistic = f"{product} * (1 - {product} / {name}_capacity)"
            return {"rate": f"{monod} * {logistic}", "yields": {product: 1, **uses}}

        return ReactionDiffusion.model_validate(
            {
                "length": self.length,
                "nodes": self.nodes,
                "velocity": "velocity",
                "inputs": {"feed_glucose": "glucose_in"},
                "constants": constants,
                "fields": {
                    "X": field("initial_biomass", "0"),
                    "GA": field("initial_acid", "0"),
                    "G": field("glucose_in", "feed_glucose"),
                    "O2": field("oxygen_in", "oxygen_in"),
                },
                "reactions": {
                    "growth": reaction("growth", "X", {"G": -1}),
                    "production": reaction("production", "GA", {"G": -1, "O2": -0.5}),
                },
                "exchange": {"O2": {"coefficient": "kla", "surroundings": "oxygen_saturation"}},
            }
        )
