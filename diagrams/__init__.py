"""The shipped diagrams: case studies and lessons. Files that they use lie in `parts` folders."""

from pathlib import Path


def shipped() -> dict[str, Path]:
    """Each diagram's file, by name. An editable install has links, which lead to the real ones."""
    paths = Path(__file__).parent.glob("*/*.yaml")
    return {
        path.stem: path.resolve() for path in sorted(paths, key=lambda path: path.with_suffix(""))
    }
