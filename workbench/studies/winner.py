"""A changed diagram as a file of its own."""

import os
from typing import Any

from senseloop.engine.diagram import Circuit
from senseloop.loading.draft import Draft
from senseloop.output import files
from senseloop.studies.task import Case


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

    return files.yaml_text({"format": 1, **anchored(files.plain_data(document.data))})
