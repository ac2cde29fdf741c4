import contextlib
import csv
import dataclasses
import json
from unittest import mock

import numpy as np
import pytest
from catalogue.design import D1_TABLE
from catalogue.scarce_data import QUARTIC
from helpers import ROOT, ROOT5, r_minus_s, standard, unwarned
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import relframe as rf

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
        lambda: rf.analyze(r_minus_s(), "kriging_is", seed=0),
        lambda: rf.analyze(r_minus_s(), "kdrm", seed=0),
        lambda: rf.analyze(QUARTIC.problem, "bayesian", seed=0),
        lambda: rf.optimize(D1_TABLE.problem, D1_TABLE.objective, beta=2, verify=2000),
        lambda: rf.optimize(D1_TABLE.problem, D1_TABLE.objective, beta=2, max_evals=1),
    ],
)
def test_results_come_back_whole_from_strict_json(make, tmp_path):
    with unwarned():
        result = make()
    result.save(tmp_path / "new folder/result.json")
    document = json.loads(
        (tmp_path / "new folder/result.json").read_text(), parse_constant=pytest.fail
    )
    assert document["format_version"] == 2
    assert_same(rf.load(tmp_path / "new folder/result.json"), result)


def test_format_1_files_open():
    design, posterior, sweep = map(rf.load, STORED)
    assert list(design.design.values()) == approx(D1_TABLE.first_order, abs=1e-3)
    assert posterior.posterior.quantile(0.95) == approx(QUARTIC.right[3], abs=0.005)
    assert sweep.beta == approx([ROOT5, 0]) and sweep[0].mpp == approx({"R": 160, "S": 160})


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


@settings(max_examples=300)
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
