"""max_time on a clock that the model itself moves, and the progress line."""

import io
import os
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import r_minus_s

import relframe as rf
from relframe.evaluation import budget, evaluator, progress


@pytest.fixture
def minute_a_run(monkeypatch):
    runs = []
    clock = SimpleNamespace(monotonic=lambda: 60.0 * len(runs))
    for module in (budget, evaluator):
        monkeypatch.setattr(module, "time", clock)
    return r_minus_s(lambda R, S: runs.append(R) or R - S)


def twenty_points(g):
    return rf.Estimate(pf=np.mean(g(g.rng.standard_normal((20, 2))) <= 0))


def test_max_time_cuts_a_batch_short_and_loses_no_run(minute_a_run, tmp_path):
    with pytest.warns(rf.ReliabilityWarning, match="max_time=600 seconds ran out"):
        cut = rf.analyze(minute_a_run, twenty_points, max_time=600, journal=tmp_path / "j.db")
    assert (cut.converged, cut.n_evals, len(cut.history.g)) == (False, 10, 10)
    resumed = rf.analyze(minute_a_run, twenty_points, max_time=601, journal=tmp_path / "j.db")
    assert (resumed.converged, resumed.n_replayed) == (True, 10)


def test_affordable_batches_use_the_time_that_is_not_kept_back(minute_a_run):
    sizes = []

    def sample(g):
        with g.evaluator.keeping_back(0, share_of_time=0.5):
            while size := g.evaluator.affordable(1000):
                sizes.append(len(g(g.rng.standard_normal((size, 2)))))
        return rf.Estimate(pf=float(g.remaining > 0 and g.evaluator.has_budget) / 2)

    assert rf.analyze(minute_a_run, sample, max_time=3600).pf == 0.5
    assert sum(sizes) == 30 and len(sizes) < 10


def test_max_time_ends_the_check_for_an_outage(minute_a_run):
    def timed(R, S):
        margin = minute_a_run.limit_state(R=R, S=S)
        calls.append(R)
        return margin if len(calls) == 1 else np.nan

    calls = []
    with pytest.warns(rf.ReliabilityWarning):
        result = rf.analyze(r_minus_s(timed, on_error="invalid"), twenty_points, max_time=600)
    assert result.n_evals == len(calls) == 10 and "max_time" in result.message


@pytest.mark.parametrize("given", [0, -1, "1 h", float("nan")])
def test_max_time_must_be_seconds(given):
    with pytest.raises(rf.InputError, match="max_time"):
        rf.analyze(r_minus_s(), max_time=given)


def test_the_progress_line_shows_pf_its_interval_and_the_runs(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    line = progress.Progress("auto", enabled=True)
    line.advance(1200)
    line.report(1.23e-4, (1e-4, 1.5e-4))
    assert "auto: pf 0.000123 (0.0001 to 0.00015), 1,200 runs" in terminal.getvalue()
    line.close()


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_the_progress_line_shows_on_a_terminal_that_has_no_size(monkeypatch):
    screen, device = os.openpty()
    with open(screen, "rb", buffering=0) as shown, open(device, "w") as terminal:
        monkeypatch.setattr(sys, "stderr", terminal)
        monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
        line = progress.Progress("auto", enabled=True)
        line.report(0.25)
        line.close()
        print(file=terminal, flush=True)  # so that there is something to read in any case
        assert b"auto: pf 0.25" in shown.read(1000)
