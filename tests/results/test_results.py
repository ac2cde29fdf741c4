import contextlib
import csv
import dataclasses
import functools
import json
import os
from unittest import mock

import numpy as np
import pytest
from catalogue.design import TABLE_TOLERANCE
from catalogue.scarce_data import QUARTIC
from helpers import ROOT, ROOT5, U, r_minus_s, standard, unwarned
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import relframe as rf
from relframe.estimate import Mpp
from relframe.results.history import Step

STORED = sorted((ROOT / "tests/data").glob("*-format-1.json"))


def assert_same(a, b):
    assert type(a) is type(b)
    if dataclasses.is_dataclass(a):
        for field in dataclasses.fields(a):
            if field.name != "problem":
                assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, tuple):
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_equal(a, b)


@pytest.mark.parametrize(
    "make",
    [
        lambda: rf.sweep(standard(lambda a, b: 1 + (a - 3) ** 2 + 0 * b), [2, 0]),
        lambda: rf.sweep(r_minus_s(), [-200, 50], method="mcs", samples=100),
        lambda: rf.analyze(r_minus_s(), "mcs", beta=1),
        lambda: rf.analyze(r_minus_s(), "active_kriging", seed=0),
        lambda: rf.analyze(r_minus_s(), "mv"),
        lambda: rf.analyze(r_minus_s(), verify=True, seed=0),
        lambda: rf.analyze(standard(lambda a, b: [2 - a, 2 - b], system=[[0], [1]])),
        lambda: rf.analyze(QUARTIC.problem, "bayesian", seed=0),
        lambda: rf.optimize(
            TABLE_TOLERANCE.problem, TABLE_TOLERANCE.objective, beta=2, verify=2000
        ),
        lambda: rf.optimize(
            TABLE_TOLERANCE.problem, TABLE_TOLERANCE.objective, beta=2, max_evals=1
        ),
    ],
)
def test_results_come_back_whole_from_strict_json(make, tmp_path):
    with unwarned():
        result = make()
    result.save(tmp_path / "new folder/result.json")
    document = json.loads(
        (tmp_path / "new folder/result.json").read_text(), parse_constant=pytest.fail
    )
    assert document["format_version"] == 3
    assert_same(rf.load(tmp_path / "new folder/result.json"), result)


def test_format_1_files_open():
    design, posterior, sampled, sweep, system = map(rf.load, STORED)
    assert list(design.design.values()) == approx(TABLE_TOLERANCE.first_order, abs=1e-3)
    assert posterior.posterior.quantile(0.95) == approx(QUARTIC.right[3], abs=0.005)
    assert sweep.beta == approx([ROOT5, 0]) and sweep[0].mpp == approx({"R": 160, "S": 160})
    assert sampled.interval[0] < 0.5 < sampled.interval[1] and len(sampled.history) == 40
    assert [point.beta for point in system.design_points] == approx([ROOT5, 70 / 500**0.5])
    assert system.inputs.correlation == (("R1", "R2", 0.3),) and system.inputs.system == "series"
    assert (system.steps, system.verified, system.unfinished, sweep.over) == ((), None, False, None)


def holds(new, old):
    """Whether a document has everything that an older one had."""
    if isinstance(old, dict):
        return all(holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_format_1_files_lose_nothing_when_saved_again(path, tmp_path):
    rf.load(path).save(tmp_path / "again.json")
    old, new = (json.loads(file.read_text()) for file in (path, tmp_path / "again.json"))
    assert (old.pop("format_version"), new["format_version"]) == (1, 3)
    del old["relframe_version"]
    assert holds(new, old)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
def test_a_file_that_is_saved_over_stays_private(tmp_path):
    path = tmp_path / "r.json"
    path.touch(0o600)
    rf.analyze(r_minus_s()).save(path)
    assert path.stat().st_mode & 0o777 == 0o600


def test_a_failed_save_keeps_the_earlier_file(tmp_path):
    (tmp_path / "r.json").write_text("earlier")
    with (
        mock.patch("pathlib.Path.replace", side_effect=OSError(28, "No space left on device")),
        pytest.raises(OSError, match=r"No space.*r\.json"),
    ):
        rf.analyze(r_minus_s()).save(tmp_path / "r.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("{", "JSON is damaged"),
        ("[1]", "not a result saved by relframe"),
        ('{"format": "relframe", "format_version": 9}', "version 9.*Upgrade"),
        ('{"format": "relframe", "format_version": 1}', "damaged result"),
    ],
)
def test_files_that_are_no_results(text, complaint, tmp_path):
    (tmp_path / "r.json").write_text(text)
    with pytest.raises(rf.InputError, match=complaint):
        rf.load(tmp_path / "r.json")


@settings(max_examples=60)
@given(
    st.sampled_from(STORED),
    st.randoms(use_true_random=False),
    st.sampled_from([None, -1, 10**400, 0.5, "x", "NaN", [], {}, [[1]], True]),
)
def test_fuzzed_results_load_or_give_a_clear_error(tmp_path_factory, path, rng, junk):
    document = node = json.loads(path.read_text())
    while True:
        key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if not (isinstance(node[key], dict | list) and node[key]) or rng.random() < 0.2:
            break
        node = node[key]
    node[key] = junk
    damaged = tmp_path_factory.getbasetemp() / "fuzzed.json"
    damaged.write_text(json.dumps(document))
    with contextlib.suppress(rf.InputError):
        assert rf.load(damaged).method in str(rf.load(damaged))


def test_printing():
    text = str(rf.analyze(r_minus_s()))
    assert "beta         2.23607" in text and "pf           0.01267" in text
    assert text.splitlines()[-4].split() == ["R", "160", "80.0%", "0.04472", "-0.08944"]
    assert "0.9999997133" in str(rf.analyze(standard(lambda u: u - 5)))


def test_printing_stays_short_for_a_large_problem(tmp_path):
    def plane(g):
        alpha = np.eye(g.dim)[[7, -1]].sum(axis=0) / 2**0.5
        return rf.Estimate(
            beta=3,
            design_points=[Mpp(k * alpha, alpha, f"g[{k}]") for k in (3, 4)],
            shares={f"g[{k}]": 0.5 ** (k + 1) for k in range(1000)},
            steps=[Step("search", "It is the cheapest start. " * 9, 1234)],
        )

    field = rf.Field(U, np.linspace(0, 1, 20_000), length=0.5, kernel="gaussian")
    result = rf.analyze(rf.Problem({"R": [U] * 100, "E": field}, lambda R, E: 0), plane)
    assert {name: share for name, share in result.importance.items() if share} == approx(
        {"R[7]": 0.5, "E": 0.5}
    )
    result.save(tmp_path / "large.json")
    result = rf.load(tmp_path / "large.json")
    assert result.at_design_point("E").shape == (len(result.inputs.field_points["E"]),) == (20_000,)
    assert result.at_design_point("R")[7] == result.at_design_point("R[7]") == approx(3 / 2**0.5)
    lines = str(result).splitlines()
    assert len(lines) < 65 and max(map(len, lines)) <= 100
    rows = [line.split()[:3] for line in lines]
    assert ["g[0]", "50.0%"] in rows and ["990", "more", "0.1%"] in rows
    assert ["search", "1,234", "It"] in rows


def test_the_inputs_hold_the_models_source():
    def margin(R, S):
        return R - S  # in kN

    for model in (margin, functools.partial(margin)):
        source = rf.analyze(r_minus_s(model)).inputs.source
        assert source == "def margin(R, S):\n    return R - S  # in kN"
    assert rf.analyze(r_minus_s(eval("lambda R, S: R - S"))).inputs.source == "<lambda>"


def test_csv_keeps_numbers_exact_and_names_as_text(tmp_path):
    found = rf.sweep(r_minus_s(), [-10, 75])
    found.to_csv(tmp_path / "s.csv")
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert [float(row["beta"]) for row in rows] == found.beta.tolist() and rows[0][
        "level"
    ] == "-10.0"

    name = '=HYPERLINK("x"),<b>강도'
    problem = rf.Problem({name: rf.Design(5, (0, 9), 1)}, lambda **x: {"@g": x[name]})
    result = rf.optimize(problem, lambda **x: x[name], beta=2)
    result.to_csv(tmp_path / "d.csv")
    cells = {
        cell
        for row in csv.reader((tmp_path / "d.csv").read_text("utf-8-sig").splitlines())
        for cell in row
    }
    assert {f"'{name}", "'@g"} <= cells
    assert "&lt;b&gt;강도" in result._repr_html_() and "<b>" not in result._repr_html_()


def test_each_design_point_shows_what_drives_it():
    def modes(x):
        return {"near": 3 - x[0], "next": 3.1 - 0.6 * x[28] - 0.8 * x[29] - 1e-13 * x[0]}

    result = rf.analyze(rf.Problem({"x": [U] * 30}, modes, system="series"))
    assert result.design_points[1].importance["x[29]"] == approx(0.64)
    text = str(result)
    assert "only the nearest of 2" in text and "x[29] 64%, x[28] 36%" in text
    assert "\n  x[29] " in text and "e-1" not in text


def test_the_title_of_auto_has_no_jargon():
    problem = rf.Problem({"u": U}, lambda u: 1 - u, vectorized=True)
    assert str(rf.analyze(problem, "auto", seed=0)).startswith("auto: converged")
    assert str(rf.analyze(problem)).startswith("form (RIA): converged")
