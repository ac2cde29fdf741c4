import dataclasses
import io

import matplotlib
import numpy as np
import pytest
from catalogue import design, kriging_papers, scarce_data, short_column
from helpers import U, counted, r_minus_s
from matplotlib.figure import Figure
from pytest import approx

import relframe as rf

REFERENCE = short_column.REFERENCE[::6]


@pytest.fixture(scope="module")
def sweep():
    return rf.sweep(short_column.problem(counted(short_column.short_column)), REFERENCE["level"])


def drawn(figure, label):
    artists = [artist for ax in figure.axes for artist in ax.get_children()]
    artist = next(artist for artist in artists if str(artist.get_label()).startswith(label))
    return np.asarray(
        artist.get_offsets() if hasattr(artist, "get_offsets") else artist.get_xydata()
    )


def test_mpp_path_costs_nothing_unless_contours_are_asked_for(sweep, tmp_path):
    model, settings = sweep.problem.limit_state, dict(matplotlib.rcParams)
    spent = model.points
    points = drawn(rf.plot.mpp_path(sweep, ["Y", "P"], space="x"), "design points")
    assert points == approx(np.column_stack([REFERENCE["mpp_Y"], REFERENCE["mpp_P"]]), rel=1e-3)
    assert rf.plot.mpp_path(sweep, ["P", "M", "Y"]).axes[0].name == "3d" and model.points == spent
    sweep.save(tmp_path / "s.json")
    with pytest.raises(rf.InputError, match="problem="):
        rf.plot.mpp_path(rf.load(tmp_path / "s.json"), contours=True)
    figure = rf.plot.mpp_path(
        rf.load(tmp_path / "s.json"), space="x", contours=9, problem=sweep.problem
    )
    assert model.points == spent + 81 and "81 extra" in figure.axes[0].get_title("right")
    assert dict(matplotlib.rcParams) == settings


def test_sweep_plots_draw_on_given_axes(sweep):
    sampled = rf.sweep(short_column.problem(vectorized=True), [-4, -2], method="mcs", seed=0)
    ax = Figure().add_subplot()
    assert rf.plot.cdf(sweep, sampled, ax=ax) is ax.figure
    assert drawn(ax.figure, "form")[:, 1] == approx(-REFERENCE["beta_form"], abs=1e-4)
    assert drawn(rf.plot.evaluations(sweep), "form, warm")[:, 1].sum() == sweep.n_evals
    assert sum(drawn(rf.plot.importance(sweep), name)[:, 1] for name in "PMY") == approx(1)
    assert sum(bar.get_width() for bar in rf.plot.importance(sweep[0]).axes[0].patches) == approx(1)
    assert drawn(rf.plot.convergence(sampled[0]), "mcs")[-1] == approx(
        [sampled.n_evals, sampled.pf[0]]
    )


def test_surrogate_plot():
    result = rf.analyze(kriging_papers.TWELVE["two lognormals"].problem, "kriging_is", seed=0)
    figure = rf.plot.surrogate(result)
    assert len(drawn(figure, "safe")) + len(drawn(figure, "failed")) == result.n_evals
    assert len(drawn(figure, "kernel centres")) > 10


def test_scarce_data_plots():
    results = [
        rf.analyze(scarce_data.PRODUCT[n].problem, "bayesian", inner="mcs", seed=0) for n in (20, 5)
    ]
    assert drawn(rf.plot.posterior(results[0]), "95 % bound")[0, 0] == approx(0.915, abs=0.005)
    assert drawn(rf.plot.confidence_bound(results), "with 95 %").ravel() == approx(
        [5, 0.045, 20, 0.085], abs=0.005
    )
    assert drawn(rf.plot.fitted(rf.fit([3, 1, 2, 5, 4])), "5 measurements")[:, 0].tolist() == [
        1,
        2,
        3,
        4,
        5,
    ]


def test_design_plots():
    case = design.TABLE_TOLERANCE
    result = rf.optimize(case.problem, case.objective, **case.target)
    path = drawn(rf.plot.design_path(result, contours=True), "iterations")
    assert path[[0, -1]].ravel() == approx([5, 5, *case.first_order], abs=1e-3)
    assert drawn(rf.plot.design_history(result), "g2")[-1, 1] == approx(1.645, abs=0.003)
    assert drawn(rf.plot.tolerance_table(design.PLATE), "spline")[-1] == approx([10, 0.55])


def test_names_are_not_read_as_mathematics():
    problem = rf.Problem(
        {"$\\bad{$": rf.Normal(3, 1), "_b": rf.Normal(0, 2)}, lambda **x: sum(x.values())
    )
    found = rf.sweep(problem, [0, 1])
    rf.plot.importance(found).savefig(io.BytesIO(), dpi=30)
    assert (
        len(drawn(rf.plot.mpp_path(found), "design points"))
        == len(drawn(rf.plot.importance(found), " _b"))
        == 2
    )


def test_beta_against_a_constant():
    problem = rf.Problem({"x": U, "y": U, "t": 0}, lambda x, y, t: 4 - t - 0.6 * x - 0.8 * y)
    over = {"t": [2, 0, 1]}
    found = rf.sweep(problem, over=over)
    figure = rf.plot.beta(found, labels=["as built"])
    assert drawn(figure, "as built").ravel() == approx([0, 4, 1, 3, 2, 2], abs=1e-5)
    assert figure.axes[0].get_xlabel() == "t"
    assert drawn(rf.plot.importance(found), "y").ravel() == approx([0, 0.64, 1, 0.64, 2, 0.64])
    levels = drawn(rf.plot.beta(rf.sweep(problem, betas=[3], over=over)), "form")
    assert levels[:, 1] == approx([1, 0, -1], abs=1e-5)
    with pytest.raises(rf.InputError, match=r"plot\.beta"):
        rf.plot.cdf(found)
    with pytest.raises(rf.InputError, match="moves with t"):
        rf.plot.mpp_path(found, contours=True)
    with pytest.raises(rf.InputError, match="separate figures"):
        rf.plot.beta(found, rf.sweep(problem, [0, 1]))


def at_first_point(points):
    """The field fails where its first value is 3, so its shape there is 3 times the kernel."""
    field = rf.Field(U, points, length=2)
    return rf.analyze(rf.Problem({"E": field}, lambda E: 3 - E[0]))


def test_field_on_a_line_from_a_loaded_result(tmp_path):
    at_first_point([0.0, 3, 1, 2]).save(tmp_path / "r.json")
    loaded = rf.load(tmp_path / "r.json")
    x, values = drawn(rf.plot.field(loaded), "E at").T
    assert x.tolist() == [0, 1, 2, 3] and values == approx(3 * np.exp(-x / 2), abs=1e-3)
    assert len(drawn(rf.plot.mpp_path(loaded), "design points")) == 1
    with pytest.raises(rf.InputError, match="Did you mean 'E'"):
        rf.plot.field(loaded, "e")


def test_field_leaves_a_notch_blank_and_goes_to_three_dimensions():
    corner = np.array([(x, y) for x in range(8) for y in range(8) if min(x, y) < 2], dtype=float)
    painted = rf.plot.field(at_first_point(corner)).axes[0].collections[0]
    assert np.asarray(painted.get_array()) == approx(3 * np.exp(-np.hypot(*corner.T) / 2), abs=0.05)
    assert not any(path.contains_point((4, 3.5)) for path in painted.get_paths())
    assert any(path.contains_point((4.2, 0.5)) for path in painted.get_paths())
    assert rf.plot.field(at_first_point(np.eye(3))).axes[0].name == "3d"


def test_many_variables_make_few_bars_that_add_up():
    result = rf.analyze(rf.Problem({"x": [U] * 100}, lambda x: 30 - x.sum()))
    ax = rf.plot.importance(result).axes[0]
    assert [bar.get_width() for bar in ax.patches] == approx([0.88] + [0.01] * 12, abs=1e-5)
    assert ax.get_yticklabels()[0].get_text() == "88 more"


def test_a_surrogate_without_a_slice_is_drawn_against_its_checks():
    result = rf.analyze(r_minus_s(), level=1)
    checks = {
        "checked_true": np.array([0.5, 2, np.nan]),
        "checked_predicted": np.array([1.5, 3, 1]),
    }
    history = dataclasses.replace(result.history, details=checks)
    figure = rf.plot.surrogate(dataclasses.replace(result, history=history))
    assert drawn(figure, "misclassified").tolist() == [[0.5, 1.5]]
    assert drawn(figure, "classified correctly").tolist() == [[2, 3]]


def test_plots_say_what_they_need(sweep):
    for plot in (
        rf.plot.surrogate,
        rf.plot.convergence,
        rf.plot.posterior,
        rf.plot.design_path,
        rf.plot.fitted,
        rf.plot.field,
    ):
        with pytest.raises(rf.InputError, match=r"needs|takes"):
            plot(sweep[0])
    with pytest.raises(rf.InputError, match="Did you mean 'Y'"):
        rf.plot.mpp_path(sweep, ["P", "y"])


def test_a_figure_gives_a_notebook_its_picture(sweep):
    picture, _ = rf.plot.beta(sweep)._repr_png_()
    assert picture.startswith(b"\x89PNG")
