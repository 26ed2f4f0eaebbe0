"""What docs/studies.md shows."""

import re
import shlex
from pathlib import Path

from support import command

PAGE = (Path(__file__).parents[3] / "docs" / "studies.md").read_text(encoding="utf-8")


def _blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def test_its_commands_and_its_script_work(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    Path("tanks.yaml").write_text(_blocks("yaml")[0])
    said = []
    for line in _blocks("sh"):
        status, text = command(capsys, *shlex.split(line)[1:], "--no-report")
        assert status == 0 and "failed" not in text, text
        said.append(text)
    assert "'ekf' has the least score.rmse, clearly less" in said[0]
    exec(_blocks("python")[0], {})
    assert "upper" in capsys.readouterr().out and Path("dropout", "runs.csv").exists()
