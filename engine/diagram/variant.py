"""`Variant`: one of several interchangeable components, chosen by name."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from senseloop.engine.errors import suggest
from senseloop.engine.parameters import Component


class Variant(Component):
    """One of several interchangeable blocks or design steps, chosen by name.

    A wire to an input that only other choices have is left out.
    """

    choices: dict[str, dict[str, Any]] = Field(min_length=1, description="The candidates, by name.")
    active: str | None = Field(None, description="The choice in use; the first if absent.")
    follows: str | None = Field(
        None, description="Another Variant, whose active choice this one takes too."
    )


def is_variant(spec: Any) -> bool:
    return isinstance(spec, dict) and spec.get("type") == Variant.__name__


def active_choice(data: Mapping[str, Any], spec: Mapping[str, Any]) -> str:
    """The name of the choice in use in the variant `spec` of the diagram `data`."""
    leader = spec
    if (followed := spec.get("follows")) is not None:
        leaders = {
            name: other
            for section in data.values()
            if isinstance(section, dict)
            for name, other in section.items()
            if is_variant(other) and other.get("follows") is None
        }
        if "active" in spec:
            raise ValueError(f"this Variant follows '{followed}'. Set `active` there instead.")
        if str(followed) not in leaders:
            raise ValueError(f"'{followed}' is no Variant to follow. {suggest(followed, leaders)}")
        leader = leaders[followed]
    if not all(isinstance(one.get("choices"), dict) and one["choices"] for one in (spec, leader)):
        raise ValueError("a Variant needs `choices`. Give it a mapping from names to blocks.")
    active = leader.get("active")
    active = next(iter(leader["choices"])) if active is None else str(active)
    if active not in spec["choices"]:
        raise ValueError(f"there is no choice '{active}'. {suggest(active, spec['choices'])}")
    return str(active)
