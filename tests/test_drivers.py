"""The drivers run, and give the answers that their headers promise."""

import runpy
import shutil

import numpy as np
import pytest
from catalogue import cradle, resonator
from helpers import ROOT, unwarned
from pytest import approx

import relframe as rf


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run_driver(name):
        with unwarned():
            return runpy.run_path(str(ROOT / "drivers" / f"{name}.py"))

    return run_driver


def test_short_column(run, tmp_path):
    from catalogue.short_column import REFERENCE

    assert run("short_column")["result"].beta == approx(REFERENCE["beta_form"], abs=1e-5)
    assert (tmp_path / "mpp_path.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("short_column_tables", "1.3375e-02"),
        ("custom_method", "2.23607"),
        ("short_column_design", "8.668"),
        ("clutch", "with 95 % confidence"),
        ("measurements", "fitted to 12 values"),
    ],
)
def test_output(name, words, run, capsys):
    run(name)
    assert words in capsys.readouterr().out.partition("Right:")[0]


@pytest.mark.parametrize(
    ("name", "level", "pf"), [("three_bar_truss", 0, 4.84e-2), ("control_arm", 20_000, 0.105)]
)
def test_stand_ins(name, level, pf, run):
    assert rf.analyze(run(name)["problem"], "active_kriging", level, seed=0).pf == approx(
        pf, rel=0.04
    )


def test_i_beam(run):
    assert run("i_beam")["result"].pf == approx(0.491, abs=0.01)


@pytest.mark.skipif(shutil.which("ccx") is None, reason="CalculiX (calculix-ccx) is not installed")
def test_calculix_beam(run):
    driver = run("calculix_beam")
    assert [result.beta for result in driver["results"]] == approx([driver["theory"]] * 2, abs=0.02)


def test_resonator_against_beam_theory():
    alone = resonator.frequencies((8, 8, 1e-6), (60, 70, 30), 160)
    assert alone == approx(
        [resonator.clamped_beam_frequency(length, 160) for length in (70, 60)], rel=1e-3
    )
    # E = 160 GPa, 2,330 kg/m^3, 2 by 60 micrometres, in SI units
    assert alone[1] * 1e3 == approx(1.028 * np.sqrt(160e9 / 2330) * 2e-6 / 60e-6**2, rel=1e-3)


def test_resonator_sweeps(run):
    form, amv, sampled = run("mems_resonator")["sweeps"]
    assert form.levels == approx(amv.levels, rel=1e-3) and form.levels == approx(
        sampled.levels, rel=0.1
    )


def test_engine_cradle(run):
    driver = run("engine_cradle")
    result = driver["result"]
    assert len(result.design) == 9 and len(result.reliability) == 56 and result.converged
    assert result.objective < cradle.mass(**cradle.CURRENT) and len(result.active) >= 5
    assert all(check.pf < 1.2 * 0.0013 for check in driver["checks"].values())
    # Plain sampling, which shares no code with the checks above
    rng = np.random.default_rng(0)
    x = {name: rng.normal(mean, result.std[name], 50_000) for name, mean in result.design.items()}
    assert max(np.sum(g <= 0) for g in cradle.margins(**x).values()) < 65 + 3.5 * 65**0.5
