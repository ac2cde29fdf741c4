"""What a run leaves when it is interrupted."""

import math

import numpy as np
import pytest
from helpers import r_minus_s

import relframe as rf
from relframe.evaluation.lifecycle import SUPERVISOR


class Keeper(list):
    collect = list.append

    def adjust(self, problem, options):
        return options


def left_by(call):
    kept = Keeper()
    token = SUPERVISOR.set(kept)
    try:
        with pytest.raises(KeyboardInterrupt):
            call()
    finally:
        SUPERVISOR.reset(token)
    return kept


def interrupted_below_the_median(g):
    margin = g(np.zeros(2))
    g.evaluator.progress.report(0.25, (0.2, 0.3))
    if margin < 0:
        raise KeyboardInterrupt
    return rf.Estimate(pf=0.125)


def test_an_analysis_leaves_its_estimate_so_far(tmp_path):
    (result,) = left_by(lambda: rf.analyze(r_minus_s(), interrupted_below_the_median, 60))
    assert (result.pf, result.interval, result.n_evals) == (0.25, (0.2, 0.3), 1)
    assert result.unfinished and not result.converged and "UNFINISHED" in str(result)
    result.save(tmp_path / "result.json")
    assert rf.load(tmp_path / "result.json").unfinished


def test_a_sweep_keeps_its_finished_levels():
    (found,) = left_by(
        lambda: rf.sweep(r_minus_s(), [0, 60, 10], method=interrupted_below_the_median)
    )
    assert found.unfinished and found.levels.tolist() == [0, 60, 10]
    assert found[0].converged and found[0].pf == 0.125 and math.isnan(found[2].pf)


def test_nothing_is_left_before_there_is_an_estimate():
    def model(R, S):
        raise KeyboardInterrupt

    assert left_by(lambda: rf.analyze(r_minus_s(model))) == []
