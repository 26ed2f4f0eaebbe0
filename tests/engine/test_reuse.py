"""A diagram that is read again with other values reuses what they leave alone, and no more."""

from hypothesis import given
from hypothesis import strategies as st

from senseloop.engine.core import fingerprint
from senseloop.engine.core import structure_and_values as separate
from senseloop.engine.core import with_symbols as lift
from senseloop.loading.draft import Draft

CHANGES = {
    "plant.process_std": ["0.02%", "0.04%"],
    "sensors.noise_std": ["1%", "2%", -1],
    "sensors.measures": [["V", "CA", "T", "Tc", "P"], ["P", "Tc", "T", "CA", "V"]],
    "observer.active": ["ukf", "ekf"],
    "controller.lower": [0, 1],
}
CASES = st.fixed_dictionaries({}, optional={k: st.sampled_from(v) for k, v in CHANGES.items()})
CSTR, MADE = Draft.of_file("cstr").with_values({"sensors.catalogue": []}), {}


@given(CASES)
def test_what_was_read_before_changes_nothing(case):
    draft = CSTR.with_values(case)
    (fresh, problems), (reused, again) = draft.netlist(), draft.netlist(MADE)
    assert (fingerprint(reused), sorted(reused.links)) == (fingerprint(fresh), sorted(fresh.links))
    assert again == problems
    if not problems:
        blocks = draft.circuit(MADE).blocks
        assert fingerprint(blocks) == fingerprint(draft.circuit().blocks)
        assert len(separate(blocks)[1]) == lift(blocks)[1].numel()


def test_only_what_changed_and_what_names_it_is_made_again():
    first, second = (CSTR.with_values({"sensors.bias": x}).circuit(MADE).blocks for x in (1, 2))
    assert {name for name in first if first[name] is not second[name]} == {"sensors", "observer"}


def test_a_reused_subsystem_keeps_its_files_and_follows_the_parameters(tmp_path):
    (tmp_path / "inner.yaml").write_text(
        "{parameters: {k: 1}, blocks: {c: {type: Constant, value: k}}, outputs: {y: c}}"
    )
    text = """
    parameters: {k: 2}
    blocks: {inner: {type: Subsystem, diagram: inner.yaml, parameters: {k: k}}}
    """
    draft, made = Draft.of_text(text, "outer", tmp_path), {}
    for values, k in (({}, 2), ({"simulation.seed": 1}, 2), ({"parameters.k": 3}, 3)):
        netlist, _ = draft.with_values(values).netlist(made)
        assert (netlist.files, netlist.block_count) == ({tmp_path / "inner.yaml"}, 2)
        assert netlist.blocks["inner"].netlist.blocks["c"].value == k
