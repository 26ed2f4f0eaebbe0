"""Runs what the manual shows, page by page, in an empty folder.

A fence whose first line is `# NAME.ext` is saved under that name. Other Python fences are run,
and so is each `senseloop` command in a `sh` fence.
"""

import re
import shlex
from pathlib import Path

import pytest
from support import command

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
RUN_WHOLE = [
    "README.md",
    *(f"docs/{name}.md" for name in ("diagrams", "own-blocks", "python", "tutorial", "fields")),
    *(f"docs/{name}.md" for name in ("lessons", "studies")),
]
FENCE = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize("page", RUN_WHOLE)
def test_a_page_runs_as_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, ran = {}, 0
    for language, text in FENCE.findall((ROOT / page).read_text(encoding="utf-8")):
        if named := re.match(r"# (\S+\.\w+)\n", text):
            Path(named[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, names)
            ran += 1
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                words = shlex.split(line, comments=True)
                if words[:1] == ["senseloop"] and words[1] != "edit":
                    status, said = command(capsys, *words[1:])
                    assert status == 0, f"{line}\n{said}"
                    ran += 1
    assert ran


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
