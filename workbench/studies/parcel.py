"""A study packed for workers that share no files with this machine."""

import pickle
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from senseloop.engine import cache
from senseloop.engine.errors import RunError
from senseloop.loading.library import library_with
from senseloop.studies.survey import Survey
from senseloop.studies.task import Task


@dataclass(frozen=True)
class Parcel:
    """The pickles are made here, of the user's own study, and opened only after its plugins."""

    version: str
    task: bytes
    files: dict[tuple[str, ...], bytes]
    """By the words of their absolute paths."""
    designs: bytes

    @classmethod
    def of(cls, survey: Survey) -> Self:
        import cloudpickle  # comes with Dask, and carries classes that a script defines

        draft = survey.task.draft
        plugins = [p if isinstance(p, type) else Path(p).absolute() for p in draft.plugins]
        return cls(
            cache.source_version(),
            cloudpickle.dumps(Task(replace(draft, plugins=(*plugins,)), survey.task.measure)),
            {path.parts[1:]: path.read_bytes() for path in survey.files},
            cloudpickle.dumps(survey.designs),
        )

    def unpack(self, mirror: Path) -> Task:
        """Lays out the files below `mirror`, and puts the designs into this machine's cache."""
        if self.version != cache.source_version():
            raise RunError("a worker has another version of senseloop. Install this one on all.")
        for words, content in self.files.items():
            mirror.joinpath(*words).parent.mkdir(parents=True, exist_ok=True)
            mirror.joinpath(*words).write_bytes(content)

        def moved(path: str | Path) -> Path:
            return mirror.joinpath(*Path(path).parts[1:])

        task: Task = pickle.loads(self.task)
        document = replace(task.draft.document, folder=moved(task.draft.document.folder))
        plugins = tuple(p if isinstance(p, type) else moved(p) for p in task.draft.plugins)
        library_with(plugins)
        for key, found in pickle.loads(self.designs).items():
            cache.remembered("design", key, lambda found=found: found)  # type: ignore[misc]
        draft = replace(task.draft, document=document, plugins=plugins, mirror=mirror)
        return Task(draft, task.measure)
