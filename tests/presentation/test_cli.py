import os
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest
from pytest import approx

import relframe as rf
from relframe.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::relframe.ReliabilityWarning")
START = "import relframe as rf\nproblem = rf.Problem({'x': rf.Normal(3, 1)}, lambda x: x)\n"
CURVED_DESIGN = """
variables = {"d": rf.Design(5, (0, 9), 1), "u": rf.Normal(0, 1)}
problem = rf.Problem(variables, lambda d, u: d - 0.1 * u * u, vectorized=True)
rf.optimize(problem, lambda d: d, beta=3, verify=True, seed=0)
"""


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(source, *options):
    Path("driver.py").write_text(source, encoding="utf-8")
    return main(["run", "driver.py", "--out", "out", *options])


def test_new_driver_runs_and_is_never_overwritten(capsys):
    assert main(["new", "rod.py"]) == main(["run", "rod.py"]) == 0
    form, kriging = map(rf.load, sorted(Path("output").glob("*.json")))
    sampled = rf.analyze(
        rf.Problem(
            {"f": rf.Lognormal(350, 25), "p": rf.Gumbel(55e3, 8250), "d": rf.Normal(20, 0.2)},
            lambda f, p, d: f - p / (0.7853982 * d * d),
            vectorized=True,
        ),
        "mcs",
        samples=4_000_000,
        seed=0,
    )
    assert [form.pf, kriging.pf] == approx([sampled.pf] * 2, rel=0.1)
    assert f"beta = {form.beta:.2f} by FORM" in Path("rod.py").read_text()
    Path("rod.py").write_text("mine")
    assert main(["new", "rod.py"]) == 2 and Path("rod.py").read_text() == "mine"
    assert "exists already" in capsys.readouterr().err


def test_methods_lists_names_and_options(capsys):
    assert main(["methods"]) == 0
    text = capsys.readouterr().out
    assert (
        all(f"\n{name}: " in text for name in [*rf.methods(), "sora", "mmfd"])
        and "target_cov=0.05" in text
    )


@pytest.mark.parametrize(
    ("ending", "status", "words"),
    [
        ("", 0, ""),
        ("rf.analyze(problem, max_evals=1)", 3, ""),
        ("rf.analyze(problem, 'from')", 2, "driver.py, line 4: Unknown method 'from'"),
        (CURVED_DESIGN, 3, ""),
        ("undefined", 2, "NameError"),
        (
            "rf.analyze(rf.Problem(problem.variables, lambda x: 1 / 0))",
            1,
            "The model failed at x=3",
        ),
        ("raise KeyboardInterrupt", 130, "Interrupted"),
    ],
)
def test_exit_status_and_nothing_lost(ending, status, words, capsys):
    assert run(f"{START}rf.analyze(problem)\n{ending}") == status
    assert words in capsys.readouterr().err
    assert rf.load("out/01-form.json").beta == approx(3) and Path("out/01-form.csv").exists()
    assert ("did not finish" in Path("out/report.html").read_text()) == bool(words)


def test_bad_commands(capsys):
    assert (
        main(["run", "missing.py"])
        == run("def (")
        == run("x = 1")
        == run(START, "--workers", "0")
        == 2
    )
    assert "no call of analyze" in capsys.readouterr().err


def test_options_reach_every_analysis_and_earlier_results_are_kept():
    elsewhere = f"rf.Problem(problem.variables, lambda x: x + (os.getpid() != {os.getpid()}))"
    source = f"import os\n{START}rf.analyze(problem)\nrf.sweep({elsewhere}, [0])"
    assert run(source, "--workers", "2", "--journal", "j.db") == 0
    Path("out/02-notes.csv").write_text("mine")
    assert run(source, "--journal", "j.db") == 0
    again = rf.load("out/02-form-sweep.json")
    assert again.beta == approx([4]) and again.n_replayed == again.n_evals
    assert (
        rf.load("out/earlier-1/02-form-sweep.json").n_replayed == 0
        and Path("out/02-notes.csv").exists()
    )


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


NAME = "<script>document.title=1</script>&강도"
HOSTILE = f"""
import relframe as rf
variables = {{{NAME!r}: rf.Normal(3, 1), "b": rf.Normal(0, 1)}}
problem = rf.Problem(variables, lambda **x: sum(x.values()))
rf.sweep(problem, [0, 1], seed=1234567)
rf.analyze(problem, "mcs", max_evals=200)
"""


def check_report(page):
    assert "script" not in page.tags and NAME in page.text
    assert page.tags.count("img") >= 3 and all(
        link.startswith(("data:", "#")) for link in page.links
    )
    for words in (
        "1234567",
        "Normal(mean=3, std=1)",
        "not converged",
        "budget ran out",
        "scipy",
        rf.__version__,
    ):
        assert words in page.text


def test_report_is_self_contained_and_names_stay_text():
    assert run(HOSTILE) == 3
    check_report(Page(Path("out/report.html").read_text(encoding="utf-8")))


@pytest.mark.skipif(shutil.which("chromium") is None, reason="Chromium is not installed")
def test_report_in_a_browser(tmp_path):
    run(HOSTILE)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        "chromium",
        *flags,
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
        (tmp_path / "out/report.html").as_uri(),
    ]
    dom = subprocess.run(
        command, capture_output=True, encoding="utf-8", timeout=120, check=True
    ).stdout
    check_report(Page(dom))
    assert "<title>driver.py: reliability report</title>" in dom
