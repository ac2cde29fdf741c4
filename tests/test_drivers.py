"""Each driver runs from a copy outside the checkout, and gives the answer in its header."""

import ast
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from catalogue.short_column import REFERENCE
from helpers import ROOT, slow, unwarned
from pytest import approx

DRIVERS = ROOT / "drivers"


def copy_of(name, folder, edits=None):
    """A long driver is also run with edits that shorten it."""
    text = (DRIVERS / f"{name}.py").read_text(encoding="utf-8")
    for old, new in (edits or {}).items():
        assert old in text
        text = text.replace(old, new)
    (folder / f"{name}.py").write_text(text, encoding="utf-8")
    return str(folder / f"{name}.py")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a copy of a driver and of its data files, out of reach of the catalogue."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [p for p in sys.path if Path(p).name != "benchmarks"])
    for module in [name for name in sys.modules if name.partition(".")[0] == "catalogue"]:
        monkeypatch.delitem(sys.modules, module)

    def run_driver(name, *data, edits=None):
        (tmp_path / "data").mkdir()
        for file in data:
            shutil.copy(DRIVERS / "data" / file, tmp_path / "data")
        with unwarned():
            return runpy.run_path(copy_of(name, tmp_path, edits), None, "__main__")

    return run_driver


@pytest.mark.parametrize("path", sorted(DRIVERS.glob("*.py")), ids=lambda path: path.stem)
def test_driver_is_whole_and_states_its_answer(path):
    tree = ast.parse(path.read_text(encoding="utf-8"))
    assert "Expected" in ast.get_docstring(tree)
    nodes = list(ast.walk(tree))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [name.name for node in nodes if isinstance(node, ast.Import) for name in node.names]
    packages = {module.partition(".")[0] for module in modules} - sys.stdlib_module_names
    assert packages <= {"relframe", "numpy", "scipy", "matplotlib", "skfem", "openseespy"}
    assert not [module for module in modules if module.startswith("relframe.")]


def test_short_column(run, tmp_path):
    driver = run("short_column")
    result, compared = driver["result"], driver["compared"]
    assert result.beta == approx(REFERENCE["beta_form"], abs=1e-5)
    for formulation, table in driver["PAPER"].items():
        for method, published in table.items():
            cold, warm = compared[formulation, method]
            assert warm.n_evals < cold.n_evals < published[0] and warm.n_evals < published[1]
            for sweep in (cold, warm):
                assert sweep.levels == approx(REFERENCE["level"], abs=1e-4)
                assert sweep.beta == approx(REFERENCE["beta_form"], abs=1e-4)
    assert (tmp_path / "mpp_path.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("name", "pf"),
    [("three_bar_truss", 4.84e-2), ("control_arm", 0.105), ("two_stage_kriging", 5.811e-3)],
)
def test_pf(name, pf, run):
    result = run(name)["result"]
    assert result.converged and result.pf == approx(pf, rel=0.05)


def test_three_regions(run):
    driver = run("kriging_importance_sampling")
    assert [driver["by_chains"].pf, driver["by_learning"].pf] == approx([3.479e-3] * 2, rel=0.1)


@pytest.mark.parametrize(
    ("name", "moments", "within"),
    [("i_beam", (0.491, 0.060), 0.01), ("clutch", (0.007, 0.010), 0.0015)],
)
def test_posterior(name, moments, within, run):
    posterior = run(name)["result"].posterior
    assert (posterior.mean, posterior.std) == approx(moments, abs=within)


def test_bayesian_table(run):
    results = run("bayesian_table")["results"]
    assert [results[20].pf, results[3].pf] == approx([0.831, 0.766], abs=0.02)


def test_measurements(run):
    """The mean is by quadrature over Student's predictive distribution."""
    result = run("measurements", "synthetic_coupons.csv")["result"]
    assert (result.pf, 1 - result.reliability) == approx((6.92e-4, 2.87e-3), rel=0.1)


def test_custom_method(run):
    driver = run("custom_method")
    assert [driver["by_lines"].beta, driver["by_search"].beta] == approx([5**0.5] * 2, abs=1e-3)


def test_short_column_design(run):
    assert run("short_column_design")["result"].design == approx({"b": 8.668, "h": 25}, abs=2e-3)


def test_variable_tolerance(run):
    fixed, tabled = run("variable_tolerance")["results"].values()
    assert fixed.design == approx({"x1": 6.0112, "x2": 3.3131}, abs=2e-3)
    assert tabled.design == approx({"x1": 6.3067, "x2": 2.8317}, abs=2e-3)


@pytest.mark.skipif(shutil.which("ccx") is None, reason="CalculiX (calculix-ccx) is not installed")
def test_calculix_beam(run):
    assert run("calculix_beam", "cantilever.inp.j2")["result"].beta == approx(3.0385, abs=0.02)


def test_mems_resonator(run):
    driver = run("mems_resonator")
    # Beam theory for 160 GPa, 2,330 kg/m^3 and 2 by 60 micrometres, in SI units
    theory = 1.028 * np.sqrt(160e9 / 2330) * 2e-6 / 60e-6**2
    assert driver["alone"] * 1e3 == approx(theory, rel=1e-3)
    form, amv, sampled = driver["sweeps"]
    assert form.levels == approx(amv.levels, rel=1e-3)
    assert form.levels == approx(sampled.levels, rel=0.1)


def test_random_field_wall(run):
    pytest.importorskip("skfem")
    driver = run("random_field_wall")
    result = driver["result"]
    assert result.converged and result.pf == approx(9.83e-4, rel=0.15)
    assert driver["centres"][result.at_design_point("E").argmin(), 0] < 1.5


SAMPLED = {
    "given=evidence": "given=evidence, vectorized=True",
    "seed=1": "method='importance', seed=1",
}


@pytest.mark.parametrize("edits", [SAMPLED, slow({})])
def test_corroding_bridge(run, edits):
    driver = run("corroding_bridge", edits=edits)
    for life, year, beta in ((driver["life"], 57, 3.279), (driver["inspected"], 63, 3.650)):
        assert life.converged and life.first(beta=4.2) == approx(year, abs=1)
        assert life.annual_beta[79] == approx(beta, abs=0.04)


@pytest.mark.parametrize(("runs", "within"), [(90, 4), slow(600, 1)])
def test_seismic_fragility(tmp_path, runs, within):
    """In a process of its own, since OpenSees keeps global state."""
    if subprocess.run([sys.executable, "-c", "import openseespy.opensees"]).returncode:
        pytest.skip("OpenSeesPy is not installed, or does not load")
    command = [sys.executable, copy_of("seismic_fragility", tmp_path, {"=600": f"={runs}"})]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    median, rate = re.search(r"Median (\S+) g, .*\n(\S+) failures", printed.stdout).groups()
    assert float(median) == approx(0.50, rel=0.06 * within)
    assert float(rate) == approx(4.6e-4, rel=0.2 * within)


@pytest.mark.parametrize(("method", "within"), [('"importance"', 0.2), slow('"auto"', 0.15)])
def test_slope_with_boreholes(run, method, within):
    driver = run("slope_with_boreholes", edits={'"auto"': method})
    assert [driver["before"].pf, driver["after"].pf] == approx([9.03e-3, 3.34e-3], rel=within)


def test_offshore_response(run):
    result = run("offshore_response")["result"]
    assert result.converged and result.pf == approx(6.547e-4, rel=0.15)


def test_blast_wall(run):
    found = run("blast_wall")
    assert found["result"].converged and found["result"].pf == approx(6.6e-4, rel=0.15)
    assert found["by_hand"].pf > 3 * 6.6e-4 and found["verdict"].meets_requirement


def test_code_calibration_at_two_load_ratios(run):
    edits = {"0.1, 0.3, 0.5, 0.7": "0.1, 0.7", '"target_cov": 0.05': '"target_cov": 0.1'}
    code = run("code_calibration", edits=edits)["code"]
    assert code.initial_beta.min() == approx(2.972, abs=0.08) and code.beta.min() > 3.4


@pytest.mark.slow
def test_code_calibration(run):
    code = run("code_calibration")["code"]
    assert list(code.factors.values()) == approx([1.31, 1.767, 1.835], abs=0.05)
    assert [code.initial_beta.min(), code.beta.min()] == approx([2.972, 3.585], abs=0.04)
