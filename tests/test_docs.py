"""The manual runs as shown. Pages whose printed figures are checked have tests of their own."""

import re
import tomllib

import pytest
from support import ROOT, follow

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
RUN_WHOLE = [
    "README.md",
    *(f"docs/{name}.md" for name in ("diagrams", "own-blocks", "python", "tutorial", "fields")),
    *(f"docs/{name}.md" for name in ("lessons", "studies", "reports")),
]


@pytest.mark.parametrize("page", RUN_WHOLE)
def test_a_page_runs_as_shown(page, tmp_path, monkeypatch):
    follow(page, monkeypatch, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_picture_of_the_layers_has_every_layer_of_the_import_contract():
    tools = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]
    layers = [
        layer for one in tools["importlinter"]["contracts"] for layer in one.get("layers", ())
    ]
    picture = (ROOT / "docs/layers.svg").read_text(encoding="utf-8")
    drawn = set(re.findall(r">(\w+)</text>", picture)) - {"workbench", "imports"}
    assert drawn == {name for layer in layers for name in layer.split(" | ")}


def test_the_source_that_the_architecture_page_names_exists():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    named = re.findall(r"`(\w+/[\w/.]*)`", page)
    assert named
    assert [path for path in named if not (ROOT / path).exists()] == []
