import csv
import os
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
    (result,) = map(rf.load, sorted(Path("output").glob("*.json")))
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
    assert result.method == "auto" and result.pf == approx(sampled.pf, rel=0.12)
    assert f"pf = {sampled.pf * 1e4:.1f}e-4" in Path("rod.py").read_text()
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
            "The model gave no answer at x=3",
        ),
        ("raise rf.RunsPending('Run the rows of runs.csv.')", 4, "Run the rows"),
        ("raise KeyboardInterrupt", 130, "Interrupted"),
    ],
)
def test_exit_status_and_nothing_lost(ending, status, words, capsys, monkeypatch):
    monkeypatch.setattr("relframe.report.page.render_report", lambda title, results, error: error)
    assert run(f"{START}rf.analyze(problem)\n{ending}") == status
    assert words in capsys.readouterr().err
    assert rf.load("out/01-form.json").beta == approx(3) and Path("out/01-form.csv").exists()
    assert words in Path("out/report.html").read_text()


def test_bad_commands(capsys):
    assert (
        main(["run", "missing.py"])
        == run("def (")
        == run("x = 1")
        == run(START, "--workers", "0")
        == run(START, "--max-time", "0")
        == run(START, "--wait", "5")
        == 2
    )
    assert "no call of analyze" in capsys.readouterr().err


def test_options_reach_every_analysis_and_earlier_results_are_kept(monkeypatch):
    monkeypatch.setattr("relframe.report.page.render_report", lambda *_: "")
    assert run(f"{START}rf.analyze(problem)", "--max-time", "1e-9") == 3
    assert "max_time" in rf.load("out/01-form.json").message
    elsewhere = f"rf.Problem(problem.variables, lambda x: x + (os.getpid() != {os.getpid()}))"
    source = f"import os\n{START}rf.analyze(problem)\nrf.sweep({elsewhere}, [0])"
    assert run(source, "--workers", "2", "--journal", "j.db") == 0
    Path("out/02-notes.csv").write_text("mine")
    assert run(source, "--journal", "j.db") == 0
    again = rf.load("out/02-form-sweep.json")
    assert again.beta == approx([4]) and again.n_replayed == again.n_evals
    assert (
        rf.load("out/earlier-2/02-form-sweep.json").n_replayed == 0
        and Path("out/02-notes.csv").exists()
    )


INTERRUPTED = """
import relframe as rf

def method(g):
    g([[0.0], [1.0]])
    g.evaluator.progress.report(0.002, (0.001, 0.004))
    g([[2.0], [3.0]])

def margin(x):
    if x == 6:
        raise KeyboardInterrupt
    return x

rf.analyze(rf.Problem({"x": rf.Normal(3, 1)}, margin), method)
"""


def test_ctrl_c_saves_and_reports_the_estimate_so_far(capsys):
    assert run(INTERRUPTED) == 130
    result = rf.load("out/01-method.json")
    assert (result.pf, result.n_evals, result.unfinished) == (0.002, 3, True)
    assert not result.converged and "UNFINISHED" in capsys.readouterr().out
    assert "unfinished" in Path("out/report.html").read_text(encoding="utf-8").lower()


def test_status_counts_times_and_exports_the_runs(capsys):
    def margin(**x):
        if x["=x"] > 1:
            raise RuntimeError("no licence")
        return {"a": 0.0 if x["=x"] < -1 else 1.0, "b": x["=x"] / 3}

    problem = rf.Problem({"=x": rf.Normal(0, 1)}, margin, system="series", on_error="invalid")
    result = rf.analyze(problem, "mcs", samples=30, seed=0, journal="j.db")
    assert main(["status", "j.db", "--csv", "runs.csv"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert f"runs finished {30 - result.n_invalid} runs failed {result.n_invalid}" in text
    assert "time for a run median" in text and "RuntimeError: no licence" in text
    header, *rows = csv.reader(Path("runs.csv").read_text(encoding="utf-8-sig").splitlines())
    assert header == ["'=x", "a", "b", "run time (s)", "run error"]
    assert [float(row[0]) for row in rows] == result.history.x[:, 0].tolist()
    assert all(row[2] == ("" if row[4] else repr(float(row[0]) / 3)) for row in rows)

    before = Path("j.db").read_bytes()
    assert main(["status", "j.db", "--csv", "j.db"]) == main(["status", "runs.csv"]) == 2
    assert main(["status", "missing.db"]) == 2 and not Path("missing.db").exists()
    assert Path("j.db").read_bytes() == before
