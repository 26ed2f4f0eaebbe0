"""The jacketed stirred-tank reactor of Salahshoor, Bayat and Mosallaei."""

from typing import Any

from pydantic import ValidationInfo, field_validator

from senseloop.blocks.plants.equations import Equations
from senseloop.engine.errors import suggest

_DEFAULTS: dict[str, dict[str, Any]] = {
    "constants": {
        "Fi": 40,  # feed, ft³/h
        "CAi": 0.5,  # its concentration, lb mol/ft³
        "Ti": 530,  # its temperature, °R
        "Tci": 530,  # coolant's inlet temperature, °R
        "Vj": 3.85,  # jacket, ft³
        "Vg": 16,  # vapour space, ft³
        "k0": 7.08e10,  # frequency factor, 1/h
        "Cd": 1,  # catalyst activity
        "E": 29900,  # activation energy, Btu/lb mol
        "R": 1.99,  # Btu/(lb mol °R); the paper's pressure follows from it in the gas law too
        "U": 150,  # Btu/(h ft² °R)
        "A": 150,  # ft²
        "dH": -30000,  # heat of reaction, Btu/lb mol
        "Cp": 0.75,  # Btu/(lb °R)
        "Cpj": 1,
        "rho": 50,  # lb/ft³
        "rhoj": 62.3,
    },
    # In full, since the pressure integrates any rounding of the vent flow and never comes to rest.
    "inputs": {"F": 40, "Fc": 56.6373529169185, "Fvg": 10.6170667390101},
    "states": {"V": 48, "CA": 0.234573, "T": 600, "Tc": 590.5106, "P": 2116.79},
    "let": {
        "rate": "Cd * k0 * CA * exp(-E / R / T)",
        "heating": "(Fi * (Ti - T) - U * A / (rho * Cp) * (T - Tc)) / V - dH / (rho * Cp) * rate",
    },
    "derivatives": {
        "V": "Fi - F",
        "CA": "Fi * (CAi - CA) / V - rate",
        "T": "heating",
        "Tc": "Fc / Vj * (Tci - Tc) + U * A / (Vj * rhoj * Cpj) * (T - Tc)",
        "P": "R / Vg * T * (rate * V - Fvg) + P * heating / T",
    },
}


class CSTR(Equations):
    """An exothermic reaction A → B in a cooled tank with a vapour space, in hours, feet and °R.

    The states are the volume V, concentration CA, temperature T, jacket temperature Tc and
    pressure P. The inputs are the outflow F, coolant flow Fc and vent flow Fvg. Both start at the
    steady state, which is unstable. Name only the `constants` and `states` that are to differ.
    """

    @field_validator(*_DEFAULTS, mode="before")
    @classmethod
    def _over_defaults(cls, given: Any, info: ValidationInfo) -> Any:
        defaults = _DEFAULTS[str(info.field_name)]
        if not isinstance(given, dict):
            return given
        if info.field_name == "constants":
            for name in given.keys() - defaults.keys():
                raise ValueError(f"a CSTR has no constant '{name}'. {suggest(name, defaults)}")
        return defaults | given
