"""A changed diagram as a file of its own."""

import os
from typing import Any

import yaml

from senseloop import files
from senseloop.draft import Draft
from senseloop.engine.circuit import Circuit
from senseloop.studies.task import Case


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> Any:
        return super().represent_scalar(tag, value, "|" if "\n" in value else style)


def standalone_text(draft: Draft, circuit: Circuit, case: Case) -> str:
    """The YAML of the diagram with the case's values. It names its files by absolute paths."""
    document = draft.with_values(case).document
    named = set(map(str, circuit.netlist.files))

    def anchored(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: anchored(item) for key, item in value.items()}
        if isinstance(value, list):
            return [anchored(item) for item in value]
        path = os.path.normpath(os.path.join(document.folder, str(value)))
        return path if isinstance(value, str) and path in named else value

    data = {"format": 1, **anchored(files.jsonable(document.data))}
    return yaml.dump(
        data,
        Dumper=_Dumper,
        sort_keys=False,
        default_flow_style=None,
        allow_unicode=True,
        width=100,
    )
