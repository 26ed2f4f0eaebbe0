"""Plans are shared, machine code changes nothing, and a stopped run keeps what it has."""

import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from support import failure, run

from senseloop.engine.progress import watched_by
from senseloop.engine.running import compile_job
from senseloop.loading.draft import Draft

LOOP = """
    parameters: {k: 3}
    blocks:
      noise: {type: WhiteNoise, power: 1e-3, period: 0.05}
      plant:
        type: Equations
        inputs: [u, w]
        states: {x: 1, fast: 0}
        derivatives: {x: -sin(x) + fast + w, fast: 1e4 * (u - fast)}
      late: {type: TransportDelay, delay: 0.13}
      relay: {type: Relay, on_above: 0.1, off_below: -0.1, high: -k, low: k}
    wires: [noise -> plant.w, plant.state.x -> late -> relay -> plant.u]
    simulation: {stop: 3, output_period: 0.1}
    """
SMALL = """
    blocks:
      hold: {type: ZeroOrderHold, period: 0.01}
      plant: {type: Equations, inputs: [u], states: {x: 1}, derivatives: {x: -%s * u^3}}
    wires: [plant -> hold -> plant]
    simulation: {stop: 100, output_period: 1}
    """
needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


def job(text, tmp_path, **values):
    return compile_job(Draft.of_text(text, "loop", tmp_path).with_values(values).circuit())


def test_runs_that_differ_in_values_share_a_plan_and_not_results(tmp_path):
    changes = {"parameters.k": 2, "simulation.seed": 5, "noise.period": 0.1, "plant.states.x": 0}
    assert job(LOOP, tmp_path).plan is job(LOOP, tmp_path, **changes).plan
    assert job(LOOP, tmp_path).plan is not job(LOOP, tmp_path, **{"late.delay": 0}).plan
    assert set(run(LOOP, changes)["relay"]) == {-2, 2}
    assert set(run(LOOP)["relay"]) == {-3, 3}


def test_a_sampler_downstream_leaves_a_large_plant_decoupled(tmp_path):
    bank = """
        blocks:
          hold: {type: ZeroOrderHold, period: 0.01}
          bank: {type: Integrator, initial: %s}
          back: {type: Gain, gain: -1}
        wires: [%s]
        simulation: {stop: 1}
        """
    watched, closed = "bank -> back -> bank, bank -> hold", "bank -> hold -> back -> bank"
    assert job(bank % ([1] * 40, watched), tmp_path).plan.decoupled.size == 40
    assert job(bank % ([1] * 40, closed), tmp_path).plan.decoupled is None


@pytest.mark.parametrize("size", [1, 40])
def test_integration_goes_on_across_windows_and_jumps(size):
    result = run(f"""
        blocks:
          pulse: {{type: Pulse, width: 2.048, period: 4.096}}
          fan: {{type: Gain, gain: {[[1]] * size}}}
          area: {{type: Integrator}}
        wires: [pulse -> fan -> area]
        simulation: {{stop: 9, output_period: 0.001}}
        """)
    exact = result.time // 4.096 * 2.048 + np.minimum(result.time % 4.096, 2.048)
    assert result["area"].reshape(-1, size)[:, -1] == pytest.approx(exact, abs=1e-9)


TUBE = "blocks: {plant: {type: TubularReactor, nodes: 16}}\nsimulation: {stop: 5, solver: %s}"


@needs_compiler
@pytest.mark.parametrize(
    "text", [LOOP, TUBE % "bdf", TUBE % "rosenbrock"], ids=["loop", "bdf", "rosenbrock"]
)
def test_machine_code_gives_the_same_numbers(monkeypatch, tmp_path, text):
    results = {}
    for policy in ("never", "always"):
        monkeypatch.setenv("SENSELOOP_NATIVE", policy)
        results[policy] = run(text)
    assert all(code.code() for code in job(text, tmp_path).plan.natives)
    assert [one.summary["evaluator"] for one in results.values()] == ["casadi", "native"]
    assert (results["never"]["plant.state"] == results["always"]["plant.state"]).all()


@pytest.mark.parametrize(("compiler", "gain"), [("false", 2), ("no-such-compiler", 3), ("true", 4)])
def test_a_run_falls_back_without_a_working_compiler(monkeypatch, compiler, gain):
    monkeypatch.setenv("SENSELOOP_NATIVE", "always")
    monkeypatch.setenv("CC", compiler)
    result = run(SMALL % gain)
    assert result.summary["evaluator"] == "casadi"
    assert result["plant.state"][-1] == pytest.approx((1 + 200 * gain) ** -0.5, rel=1e-3)


@needs_compiler
def test_concurrent_runs_share_a_cache_even_with_a_spoilt_entry(tmp_path, monkeypatch):
    monkeypatch.setenv("SENSELOOP_NATIVE", "always")
    monkeypatch.setenv("SENSELOOP_CACHE", str(tmp_path))
    spoilt = job(SMALL % 5, tmp_path).plan.chunks.native.path
    spoilt.parent.mkdir()
    spoilt.write_text("no machine code")
    script = f"import senseloop; print(senseloop.build({SMALL % 5!r}).run().summary['evaluator'])"
    runs = [subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) for _ in "ab"]
    assert [one.communicate()[0].strip() for one in runs] == [b"native"] * 2
    assert list(spoilt.parent.iterdir()) == [spoilt]


@needs_compiler
def test_machine_code_reports_a_failure_alike(monkeypatch):
    monkeypatch.setenv("SENSELOOP_NATIVE", "always")
    error = failure((SMALL % 1).replace("-1 * u^3", "x^2 + u - u"))
    assert "block 'plant': the run stopped at t = 1" in str(error).replace("0.99999", "1")


@pytest.mark.skipif(sys.platform == "win32", reason="needs interval timers")
def test_ctrl_c_inside_a_long_solver_call_keeps_the_rows_that_it_passed():
    swing = """
    blocks: {swing: {type: Equations, states: {x: 1, v: 0}, derivatives: {x: v, v: -x}}}
    simulation: {stop: 2e5, output_period: 100}
    """
    run(swing, {"simulation.stop": 1})
    usual = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.4)
    try:
        kept = failure(swing).result
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, usual)
    assert kept.status == "interrupted"
    assert kept["swing.state.x"][:2] == pytest.approx(np.cos([0, 100]), abs=0.01)


def test_a_failure_under_bdf_prints_nothing(capfd):
    error = failure(
        """
        blocks: {tank: {type: Equations, states: {h: 1}, derivatives: {h: -1 + 0.1 * log(h)}}}
        simulation: {stop: 2, output_period: 1, solver: bdf}
        """
    )
    assert "block 'tank'" in str(error)
    assert capfd.readouterr() == ("", "")


def test_an_interrupted_run_keeps_what_it_recorded():
    def interrupt(task, fraction):
        if fraction > 0.3:
            raise KeyboardInterrupt

    with watched_by(interrupt):
        kept = failure(SMALL % 1).result
    assert kept.status == "interrupted"
    assert 30 <= len(kept.time) < 101
    assert (kept["plant.state"] == run(SMALL % 1)["plant.state"][: len(kept.time)]).all()
