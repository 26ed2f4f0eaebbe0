from support import command

from senseloop.diagrams import shipped
from senseloop.loading import examples
from senseloop.loading.draft import Draft


def test_examples_lists_names_and_titles(capsys):
    status, output = command(capsys, "examples")
    assert status == 0
    assert all(name in output and examples.title(path) for name, path in shipped().items())
    assert "Tubular reactor with recycle" in output


def test_a_name_prints_the_file(capsys):
    assert command(capsys, "examples", "tubular") == (0, shipped()["tubular"].read_text("utf-8"))


def test_a_copy_has_the_files_that_it_reads(capsys, tmp_path):
    assert command(capsys, "examples", "tubular", "--copy", tmp_path)[0] == 0
    used = Draft.of_file(tmp_path / "tubular.yaml").circuit().netlist.files
    assert used
    assert set(tmp_path.rglob("*.*")) == {tmp_path / "tubular.yaml", *used}


def test_files_are_found_in_every_choice_and_at_any_depth(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/log.csv").write_text("t,x\n")
    (tmp_path / "parts/inner.yaml").write_text("blocks: {a: {path: log.csv, b: ../top.yaml}}")
    (tmp_path / "top.yaml").write_text("blocks: {v: {choices: {b: {diagram: parts/inner.yaml}}}}")
    found = examples.files_of(tmp_path / "top.yaml")
    assert [path.name for path in found] == ["top.yaml", "inner.yaml", "log.csv"]


def test_all_fit_in_one_folder_and_may_be_copied_again(capsys, tmp_path):
    assert command(capsys, "examples", "--copy", tmp_path)[0] == 0
    for name, path in shipped().items():
        copies = examples.files_of(tmp_path / f"{name}.yaml")
        assert [c.read_bytes() for c in copies] == [f.read_bytes() for f in examples.files_of(path)]
    status, output = command(capsys, "examples", "--copy", tmp_path)
    assert status == 0
    assert "Wrote" not in output


def test_a_changed_file_is_never_replaced(capsys, tmp_path):
    (mine := tmp_path / "tubular.yaml").write_text("mine")
    status, output = command(capsys, "examples", "tubular", "--copy", tmp_path)
    assert status == 2
    assert f"{mine}: this exists and differs, so nothing was copied" in output
    assert (list(tmp_path.iterdir()), mine.read_text()) == ([mine], "mine")


def test_bad_names_and_places_are_refused(capsys, tmp_path):
    assert "Did you mean 'tubular'?" in command(capsys, "examples", "tubulr")[1]
    (tmp_path / "file").touch()
    status, output = command(capsys, "examples", "tubular", "--copy", tmp_path / "file")
    assert status == 2
    assert "cannot write here" in output
