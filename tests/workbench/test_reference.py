from pathlib import Path

from support import command

from senseloop.blocks import standard_library
from senseloop.reference import blocks as reference

PLUGIN = '''
from senseloop.plugin import Block, Field, Number, Port

class Valve(Block):
    """flow = size · opening."""

    size: Number = Field(description="Flow when wide open.")

    def input_ports(self):
        return Port("opening"), Port("leak", default=0)

    def output_ports(self):
        return ("flow",)
'''


def test_the_manual_page_is_current():
    page = Path(__file__).parents[2] / "docs" / "blocks.md"
    remedy = "run: python -m senseloop.reference > docs/blocks.md"
    assert page.read_text("utf-8") == reference.manual(standard_library()), remedy


def test_every_type_and_parameter_is_explained():
    for name, kind in standard_library().items():
        text, _, tables = reference.describe(kind)
        assert text, name
        assert not [(name, row[0]) for rows in tables.values() for row in rows if not row[-1]]


def test_blocks_lists_every_type(capsys):
    status, output = command(capsys, "blocks")
    assert status == 0
    assert set(standard_library()) <= set(output.split())


def test_blocks_shows_ports_and_parameters(capsys):
    _, output = command(capsys, "blocks", "Sum")
    assert "Inputs: `in1`, `in2`, depending on `signs`. Outputs: `out`." in output
    _, output = command(capsys, "blocks", "Step")
    rows = [line.split()[:5] for line in output.splitlines()]
    assert ["time", "number", "required"] in [row[:3] for row in rows]
    assert ["after", "number", "or", "list", "1"] in rows


def test_blocks_shows_a_plugin(capsys, tmp_path):
    (plugin := tmp_path / "valve.py").write_text(PLUGIN, "utf-8")
    assert "flow = size · opening." in command(capsys, "blocks", "--plugin", plugin)[1]
    _, output = command(capsys, "blocks", "Valve", "--plugin", plugin)
    assert "Inputs: `opening`, `leak` (optional). Outputs: `flow`." in output
    assert "Flow when wide open." in output


def test_a_misspelt_type_gets_a_suggestion(capsys):
    status, output = command(capsys, "blocks", "scorer")
    assert (status, output) == (2, "there is no type 'scorer'. Did you mean 'Scorer'?\n")
