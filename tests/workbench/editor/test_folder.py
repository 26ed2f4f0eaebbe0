import os

import pytest

from senseloop.editor.folder import ConflictError, Folder
from senseloop.engine.errors import InputError


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_saving_keeps_encoding_line_ends_and_permissions(tmp_path, encoding, newline):
    path = tmp_path / "a.yaml"
    path.write_text("# °C\ntitle: a\n", encoding, newline=newline)
    path.chmod(0o640)
    mode = path.stat().st_mode
    text, stamp = Folder(tmp_path).read("a.yaml")
    Folder(tmp_path).write("a.yaml", text.replace(": a", ": b"), stamp)
    assert path.read_bytes() == f"# °C{newline}title: b{newline}".encode(encoding)
    assert path.stat().st_mode == mode


@pytest.mark.parametrize("existed", [True, False])
def test_a_file_that_changed_on_disk_is_not_overwritten(tmp_path, existed):
    path = tmp_path / "a.yaml"
    if existed:
        path.write_text("title: first")
    _, stamp = Folder(tmp_path).read("a.yaml")
    path.write_text("title: other")
    with pytest.raises(ConflictError):
        Folder(tmp_path).write("a.yaml", "title: mine", stamp)
    assert path.read_text() == "title: other"


def test_a_failed_save_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def disk_full(*_):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.yaml").write_text("title: first")
    _, stamp = Folder(tmp_path).read("a.yaml")
    monkeypatch.setattr(os, "replace", disk_full)
    with pytest.raises(InputError, match="No space left"):
        Folder(tmp_path).write("a.yaml", "title: mine", stamp)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["title: first"]


@pytest.mark.parametrize(
    "name", ["../a.yaml", "{outside}/a.yaml", "link/a.yaml", "a.py", "\0.yaml"]
)
def test_only_diagrams_inside_the_folder_are_touched(tmp_path, name):
    inside = tmp_path / "inside"
    inside.mkdir()
    (inside / "link").symlink_to(tmp_path)
    name = name.format(outside=tmp_path)
    with pytest.raises(InputError):
        Folder(inside).write(name, "title: a", "")
    with pytest.raises(InputError):
        Folder(inside).read(name)
    assert sorted(os.listdir(tmp_path) + os.listdir(inside)) == ["inside", "link"]
