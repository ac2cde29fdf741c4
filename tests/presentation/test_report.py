"""The report says what a checking engineer needs, in order, and fits on A4."""

import dataclasses
import os
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from helpers import ROOT, U, r_minus_s
from pytest import approx

import relframe as rf
from relframe.report.page import render_report
from relframe.results.history import Step

pytestmark = pytest.mark.filterwarnings("ignore::relframe.ReliabilityWarning")
MARKUP = "<script>document.title=1</script>&강도$\x07" + "long" * 40


class Page(HTMLParser):
    """The tags and links of a page, and its text under each heading."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.sections, self._heading = [], [], {"": ""}, ""
        self.feed(html)
        self.text = "".join(self.sections.values())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        if tag == "h2":
            self._heading = None

    def handle_data(self, data):
        if self._heading is None:
            self._heading, self.sections[data] = data, ""
        elif data.strip():
            self.sections[self._heading] += data.strip() + " "


def html_of(*results):
    return render_report("driver.py", [(f"{k:02}", r) for k, r in enumerate(results, 1)])


def report(*results):
    return Page(html_of(*results))


def fails_when_weak(R, S):
    if R < 150:
        raise ValueError("mesh <b>tangled</b>")
    return R - S


def test_it_opens_with_the_answer_and_goes_on_in_order():
    result = rf.analyze(r_minus_s(fails_when_weak, on_error="invalid"), "importance", seed=1)
    checked = {"checked_predicted": np.array([-1.0, 2, 1]), "checked_true": np.array([-2.0, 3, -1])}
    history = dataclasses.replace(result.history, details=checked)
    steps = (Step("explore", "Nothing was known.", result.n_evals),)
    page = report(dataclasses.replace(result, history=history, steps=steps, converged=True))
    assert list(page.sections)[1:] == [
        "The answer",
        "Inputs",
        "What drives failure",
        "What is worth measuring",
        "The estimate against runs spent",
        "The surrogate against the runs that checked it",
        "Invalid runs",
    ]
    opening = re.match(r"pf (\S+) 95 % interval (\S+) to (\S+) beta", page.sections["The answer"])
    assert list(map(float, opening.groups())) == approx([result.pf, *result.interval], rel=1e-3)
    for words in ("predicted 3 runs", "1 of them on the wrong side", "Nothing was known."):
        assert words in page.sections["The answer"]
    assert "def fails_when_weak(R, S):" in page.sections["Inputs"]
    failed = page.sections["Invalid runs"]
    assert f"{result.n_invalid} of" in failed and "mesh <b>tangled</b>" in failed
    assert "apart first: R S 1" in failed


def test_an_unchecked_answer_says_so_and_has_no_empty_sections():
    page = report(rf.analyze(rf.Problem({"x": rf.Normal(3, 1)}, lambda x: x)))
    assert "pf 1.350e-03 beta 3.000" in page.text and "was not checked" in page.text
    assert "img" not in page.tags and "The estimate against runs spent" not in page.sections


def test_a_verified_answer_leads_with_the_true_pf():
    result = rf.analyze(r_minus_s(vectorized=True), verify=True, seed=1)
    opening = report(result).sections["The answer"]
    assert opening.startswith("verified pf 0.01") and "pf by form 0.01267" in opening
    assert "checked on the model" in opening


def test_inputs_stand_once():
    def margin(x, load):
        return load - x

    one, other = (rf.Problem({"x": U, "load": load}, margin) for load in (3, 4))
    inputs = report(rf.analyze(one), rf.analyze(one, level=1), rf.analyze(other)).sections["Inputs"]
    assert inputs.count("Normal(mean=0, std=1)") == inputs.count("def margin") == 1
    assert "As for 01, except: load 4" in inputs


def test_results_without_an_answer_are_not_dressed_as_one():
    stopped = rf.analyze(r_minus_s(), max_evals=2)
    page = report(stopped, dataclasses.replace(stopped, unfinished=True))
    for words in ("pf no answer", "not converged", "ran out", "unfinished", "was interrupted"):
        assert words in page.sections["The answers"]
    assert "img" not in page.tags


def test_a_sample_without_failures_is_not_called_checked():
    opening = report(rf.analyze(r_minus_s(), "mcs", -200, samples=100)).sections["The answer"]
    assert "status not converged checked not in full" in opening
    assert opening.count("No failure was seen") == 1


def test_dependence_evidence_and_a_sweep_over_a_constant():
    def margin(a, b, R, year):
        return R - year / 50 - a - b

    problem = rf.Problem(
        {"a": U, "b": U, "R": rf.Normal(6, 1), "year": 0},
        margin,
        copulas=[rf.Copula("clayton", ["a", "b"], tau=0.5)],
        given=[rf.Measured(lambda R: R, value=8, std=1)],
        vectorized=True,
    )
    page = report(rf.analyze(problem), rf.sweep(problem, over={"year": [0, 50]}))
    assert "2 values of year" in page.sections["The answers"]
    assert page.text.count("clayton") == 1 and "evidence Measured(" in page.sections["Inputs"]
    # Two normal sources of equal weight: R has the mean 7 and the standard deviation 0.707
    row = re.search(r" R (?:\S+ ){4}(\S+) (\S+)", page.sections["What drives failure"])
    assert list(map(float, row.groups())) == approx([7, 0.707], abs=0.02)


def test_a_design_for_a_system():
    sizes = [rf.Design(5, bounds=(0, 9), std=1)] * 2
    problem = rf.Problem({"d": sizes}, lambda d: d - 1, system="series", vectorized=True)
    result = rf.optimize(problem, lambda d: d.sum(), system_beta=3, method="auto", seed=1)
    opening = report(result).sections["The answer"]
    assert "its target 3.000" in opening and "checked on the model" in opening
    # Each of the two takes half of pf, which is a beta of 3.205
    assert float(re.search(r"d\[1\] (\S+)", opening)[1]) == approx(4.205, abs=0.05)
    assert opening.count(result.steps[-1].reason) == 1


def test_results_of_format_1():
    kinds = ("design", "posterior", "sweep")
    saved = [rf.load(ROOT / f"tests/data/{kind}-format-1.json") for kind in kinds]
    page = report(*saved)
    assert all(words in page.text for words in ("objective", "posterior mean", "of the level"))
    assert "does not hold the model's source" in page.sections["Inputs"]


@pytest.fixture(scope="module")
def large():
    """100 variables and 1,000 responses, with a name that tries to be markup."""
    weights = np.random.default_rng(0).normal(size=(1000, 99)) / 10

    def margins(**x):
        return 4.5 - weights @ x["load"] - 0.3 * x[MARKUP]

    problem = rf.Problem({"load": [U] * 99, MARKUP: U}, margins, vectorized=True, system="series")
    return html_of(rf.analyze(problem, "mcs", samples=4000, seed=1234567))


def test_a_large_problem_stays_short_and_names_stay_text(large):
    page = Page(large)
    assert page.tags.count("tr") < 60 and len(large) < 300_000
    assert "load[0] to load[98] each Normal(mean=0, std=1)" in page.text
    assert "script" not in page.tags and MARKUP in page.text and "1234567" in page.text
    assert page.links and all(link.startswith("data:") for link in page.links)


MEASURE = """<script>onload = () => {
  const broken = [...document.images].filter(image => !image.naturalWidth).length;
  const wide = [...document.querySelectorAll("body, .table, pre")]
    .filter(box => box.scrollWidth > box.clientWidth + 1).length;
  document.body.dataset.measured = `${broken} broken, ${wide} too wide`;
}</script>"""


@pytest.mark.skipif(shutil.which("chromium") is None, reason="Chromium is not installed")
def test_in_a_browser_it_fits_and_prints_on_a4(large, tmp_path):
    # The page forbids scripts, so the copy that is measured lacks its policy
    copy = re.sub("<meta http-equiv.*?>", MEASURE, large, count=1)
    copy = copy.replace("@media print", "@media all").replace("max-width: none", "width: 180mm")
    (tmp_path / "report.html").write_text(copy, encoding="utf-8")
    command = ["chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run"]
    command += ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command += [f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    command += [f"--print-to-pdf={tmp_path / 'report.pdf'}", (tmp_path / "report.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    assert 'data-measured="0 broken, 0 too wide"' in dom.stdout
    assert "<title>driver.py: reliability report</title>" in dom.stdout
    pages = re.findall(rb"/MediaBox \[0 0 (\S+) (\S+)\]", (tmp_path / "report.pdf").read_bytes())
    assert 1 <= len(pages) <= 4
    assert np.array(pages, dtype=float) == approx(np.tile([595, 842], (len(pages), 1)), abs=1.5)


def test_it_opens_with_the_title_the_period_and_the_verdict(tmp_path):
    texts = {"units": {"R": "kN", "g": "kN"}, "notes": {"S": MARKUP}}
    problem = r_minus_s(title="Hanger <7>", reference_period="50 years", vectorized=True, **texts)
    sampled = {"method": "mcs", "samples": 20_000, "seed": 0}
    met, missed = (rf.analyze(problem, required_beta=beta, **sampled) for beta in (2, 2.5))
    unchecked = rf.analyze(problem, required_beta=2)
    for results, opening in (
        ([met], "required beta 2 verdict met"),
        ([unchecked], "required beta 2 verdict undecided"),
        ([met, missed, unchecked], "required beta 2; 2.5 verdict NOT MET"),
        ([rf.analyze(problem)], "required beta not stated verdict none"),
    ):
        rf.write_report(tmp_path / "report.html", *results)
        page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
        assert re.search(
            f"Hanger <7> .* reference period 50 years {opening}", page.sections[""], re.S
        )
    assert "R Normal(mean=200, std=20) kN" in page.sections["Inputs"]
    assert MARKUP in page.sections["Inputs"] and "script" not in page.tags
    assert re.search(r"R kN 160 .* \+0.894 S 160 .* -0.447", page.sections["What drives failure"])
    assert str(unchecked).startswith("Hanger <7>\n")
    assert "verdict undecided" in Page(render_report("", [("1", met)], "Interrupted.")).text
    with pytest.raises(rf.InputError, match="Did you mean 'R'"):
        r_minus_s(units={"r": "kN"})


def test_it_holds_the_deck_and_the_hashes_of_the_solvers_files(tmp_path):
    (tmp_path / "deck.j2").write_text("print({{ R }} - {{ S }})")
    (tmp_path / "mesh").write_bytes(b"abc")
    solver = rf.ExternalModel(
        [sys.executable, "-S", "deck.py"],
        {"deck.py": tmp_path / "deck.j2"},
        lambda folder: float((folder / "solver.log").read_text()),
        files=[tmp_path / "mesh"],
    )
    inputs = report(rf.analyze(r_minus_s(solver), "mv")).sections["Inputs"]
    assert "print({{ R }} - {{ S }})" in inputs
    assert "mesh: SHA-256 ba7816bf8f01cfea414140de5dae2223" in inputs  # NIST's vector for "abc"


@pytest.mark.parametrize(
    ("on_error", "words"),
    [("invalid", "does not show that the structure"), ("failure", "collapse")],
)
def test_a_crash_is_told_from_a_failure(on_error, words):
    problem = r_minus_s(fails_when_weak, on_error=on_error)
    section = report(rf.analyze(problem, "mcs", samples=2000, seed=1)).sections["Invalid runs"]
    assert "crashed" in section and words in section and "failed" not in section
