import numpy as np
import pandas as pd
import pytest
from helpers import R_AND_S, counted, r_minus_s
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import relframe as rf
from relframe.evaluation.earlier_runs.reuse import earlier_runs

U = np.random.default_rng(0).standard_normal((12, 2))
R, S = 200 + 20 * U[:, 0], 150 + 10 * U[:, 1]
STUDY = {"R": R, "S": S, "g": R - S}


def start(problem, runs, **options):
    """What a method is handed, and the result."""
    handed = []

    def method(g):
        handed.extend(earlier_runs(g))
        assert np.array_equal(earlier_runs(g)[1], handed[1])
        return rf.Estimate(pf=0.1)

    method.takes_runs = True
    result = rf.analyze(problem, method, runs=runs, **options)
    return *handed, result


def left_out(result):
    counts = result.earlier_runs
    return {key: n for key, n in counts.items() if n and key not in ("given", "used", "repeated")}


def as_csv(folder):
    frame = pd.DataFrame({"Run": [f"r{i}" for i in range(12)], "G": R - S, "S (kN)": S, "R": R})
    text = frame.to_csv(sep=";", decimal=",", index=False, lineterminator="\r\n")
    (folder / "study.csv").write_bytes(f"Studie über März\r\n\r\n{text}".encode("cp1252"))
    return folder / "study.csv"


def as_workbook(folder):
    with pd.ExcelWriter(folder / "study.xlsx") as book:
        pd.DataFrame({"R": [1.0], "cost": [2.0]}).to_excel(book, sheet_name="budget")
        pd.DataFrame(STUDY).to_excel(book, sheet_name="runs", startrow=2)
    return str(folder / "study.xlsx")


def as_journal(folder):
    def method(g):
        g(U)
        return rf.Estimate(pf=0.1)

    rf.analyze(r_minus_s(), method, journal=folder / "study.db")
    return folder / "study.db"


@pytest.mark.parametrize(
    "source",
    [
        as_csv,
        as_workbook,
        as_journal,
        lambda _: STUDY,
        lambda _: {name: values.tolist() for name, values in STUDY.items()},
        lambda _: pd.DataFrame(STUDY, index=range(50, 62)).assign(day=pd.Timestamp(0), by="me"),
        lambda _: pd.DataFrame(STUDY).to_records(),
    ],
)
def test_every_source_gives_the_same_runs_under_other_distributions(tmp_path, source):
    model = counted(lambda R, S: R - S)
    problem = rf.Problem({"S": rf.Normal(155, 10), "R": rf.Normal(200, 10)}, model)
    u, values, result = start(problem, source(tmp_path), level=5)
    order, expected = np.argsort(u[:, 1]), np.argsort(R)
    assert u[order] == approx(np.c_[U[:, 1] - 0.5, 2 * U[:, 0]][expected])
    assert values[order, 0] == approx((R - S - 5)[expected])
    assert result.n_evals == model.points == result.earlier_runs["repeated"] <= 2


def test_rows_that_are_of_no_use_are_left_out_and_reported(tmp_path):
    lines = [f"r{i},{R[i]},{S[i]},1,{R[i] - S[i]},12" for i in range(12)]
    lines += [lines[0], "r13,201,151,1,failed,3", "r14,202,152,1,,", "r15,,150,1,50,9"]
    lines += ["r16,-5,150,1,-155,9", "r17,210,150,1.2,30,9", "r18,900,150,1,750,9"]
    (tmp_path / "study.csv").write_text("\n".join(["run,R,S,k,g,seconds", *lines]))
    variables = R_AND_S | {"R": rf.Lognormal(200, 20), "k": 1}
    problem = rf.Problem(variables, lambda R, S, k: R - k * S)
    _, values, result = start(problem, tmp_path / "study.csv")
    assert values[:, 0] == approx(R - S)
    counts = {"failed": 2, "incomplete": 1, "duplicate": 1, "outside": 2, "other_constants": 1}
    assert left_out(result) == counts
    for words in ("12 of the 19", "duplicates (row 14)", "(rows 18, 20)", "(k)", "run, seconds"):
        assert words in result.message


def test_summary_rows_are_no_runs(tmp_path):
    frame = pd.DataFrame(STUDY)
    summaries = frame.agg(["mean", "min"]).set_axis(["Mittel", "kleinster"])
    pd.concat([frame, summaries]).to_csv(tmp_path / "study.csv")
    _, values, result = start(r_minus_s(), tmp_path / "study.csv")
    assert values[:, 0] == approx(R - S) and left_out(result) == {"summary": 2}


@pytest.mark.parametrize(
    "g",
    [
        np.ma.masked_array(np.where(R > 200, -999, R - S), R > 200),
        [None if r > 200 else r - s for r, s in zip(R, S, strict=True)],
        ["failed" if r > 200 else str(r - s) for r, s in zip(R, S, strict=True)],
        pd.Series(R - S, dtype="Float64").mask(R > 200),
    ],
    ids=["mask", "None", "text", "NA"],
)
def test_missing_responses_are_failed_runs(g):
    _, values, result = start(r_minus_s(), STUDY | {"g": g})
    assert values[:, 0] == approx((R - S)[R <= 200])
    assert left_out(result) == {"failed": (R > 200).sum()}


def test_runs_that_contradict_each_other_or_all_have_other_constants_get_a_warning():
    twice = {name: np.append(values, values[0]) for name, values in STUDY.items()}
    twice["g"][-1] += 10
    with pytest.warns(rf.ReliabilityWarning, match=r"same point \(rows 1, 13\)"):
        assert len(start(r_minus_s(), twice)[0]) == 11
    problem = rf.Problem(R_AND_S | {"k": 1.1}, lambda R, S, k: R - k * S)
    with pytest.warns(rf.ReliabilityWarning, match="None of the earlier runs"):
        u, _, result = start(problem, STUDY | {"k": 1})
    assert u.shape == (0, 2) and result.n_evals == 0


@settings(max_examples=12)
@given(st.sampled_from([".3g", ".4g", ".7g", ".1f", ".2e"]), st.integers(0, 1000))
def test_rounded_cells_are_no_disagreement(style, seed):
    R, S = np.random.default_rng(seed).normal([200, 150], [20, 10], (10, 2)).T
    study = {
        n: [float(format(v, style)) for v in c] for n, c in {"R": R, "S": S, "g": R - S}.items()
    }
    assert start(r_minus_s(), study)[2].earlier_runs["used"] == 10


LEVELS = np.array([[180.0, 140], [180, 160], [200, 150], [220, 140], [220, 160]]).T


@pytest.mark.parametrize(("R", "S"), [(R, S), LEVELS], ids=["sample", "round levels"])
@pytest.mark.parametrize(
    "model",
    [
        lambda R, S: R - 1.02 * S,
        lambda R, S: 1000 * (R - S),
        lambda R, S: min(R - S, 2 * (R - S) - 35),
    ],
)
def test_a_table_of_another_model_is_refused(model, R, S):
    with pytest.raises(rf.InputError, match=r"disagrees.*row \d+ has g = .*a repeat"):
        start(r_minus_s(model), {"R": R, "S": S, "g": R - S})


def test_lists_of_variables_and_arrays_of_responses():
    strengths = np.array([R, R[::-1], R + 1])
    problem = rf.Problem(
        {"R": [rf.Normal(200, 20)] * 3, "S": rf.Normal(150, 10), "unused": rf.Normal(0, 1)},
        lambda R, S: {"m": R - S},
        system="series",
    )
    margins = strengths - S
    by_element = {
        f"{n}[{i}]": a[i] for n, a in (("R", strengths), ("m", margins)) for i in (2, 0, 1)
    }
    for study in (
        {"R": strengths, "m": margins},
        {"R": strengths.T, "m": margins.T},
        pd.DataFrame({"R": list(strengths.T), "m": list(margins.T)}),
        by_element,
    ):
        u, values, _ = start(problem, {**study, "S": S})
        assert values == approx(margins.T) and u[:, 0] == approx(U[:, 0])
    only = {"R": strengths, "S": S, "m[1]": margins[1]}
    assert start(problem, only, response="m[1]")[1][:, 0] == approx(margins[1])
    with pytest.raises(rf.InputError, match=r"no column for 'm\[0\]', 'm\[2\]'"):
        start(problem, only)


def test_a_constant_may_be_named_like_the_response(tmp_path):
    problem = rf.Problem(R_AND_S | {"g": 9.81, "G": 3}, lambda R, S, g, G: R - S)
    assert len(start(problem, STUDY, journal=tmp_path / "study.db")[0]) == 12
    assert len(start(problem, tmp_path / "study.db")[0]) == 2


@pytest.mark.parametrize(
    ("years", "counts"), [(None, [12, 0]), (np.repeat([2030, 2031], [8, 4]), [8, 4])]
)
def test_in_a_sweep_over_a_constant_each_run_serves_its_own_value(years, counts):
    handed = []

    def method(g):
        handed.append(len(earlier_runs(g)[0]))
        return rf.Estimate(pf=0.1)

    method.takes_runs = True
    problem = rf.Problem(R_AND_S | {"year": 2030}, lambda R, S, year: R - S - (year - 2030))
    study = STUDY if years is None else STUDY | {"year": years, "g": R - S - (years - 2030)}
    results = rf.sweep(problem, over={"year": [2030, 2031]}, method=method, runs=study)
    assert handed == counts and results[0].earlier_runs["used"] == 12


def test_runs_that_a_method_never_asks_for_get_a_warning():
    def method(g):
        return rf.Estimate(pf=0.1)

    method.takes_runs = True
    with pytest.warns(rf.ReliabilityWarning, match="runs= had no effect"):
        rf.analyze(r_minus_s(), method, runs=STUDY)


def test_correlated_and_bounded_variables():
    variables = {"R": stats.uniform(180, 40), "S": rf.Gumbel(150, 10)}
    problem = rf.Problem(variables, lambda R, S: R - S, {("R", "S"): 0.4})
    u, _, _ = start(problem, STUDY)
    assert problem.transform.to_x(u) == approx(np.c_[R, S][abs(R - 200) < 20])


def test_a_journal_of_this_very_model_needs_one_repeat(tmp_path):
    assert start(r_minus_s(), as_journal(tmp_path))[2].n_evals == 1


def test_the_analysis_may_start_from_its_own_journal(tmp_path):
    path = tmp_path / "study.db"
    assert len(start(r_minus_s(), path, journal=path)[0]) == 0
    u, _, result = start(r_minus_s(), as_journal(tmp_path), journal=path)
    assert len(u) == 12 and result.n_evals == result.n_replayed


@pytest.mark.parametrize(
    ("runs", "complaint"),
    [
        ({"R": R, "g": R - S}, "no column for 'S'"),
        ({"R": R, "S": S}, "no column of responses"),
        (STUDY | {"S": S[:5]}, r"12 rows, but its 'S' has shape \(5,\)"),
        (np.c_[R, S, R - S], "dict of arrays"),
        ("no such study.csv", "Cannot read no such study.csv"),
    ],
)
def test_a_faulty_source_is_refused_before_any_run(runs, complaint):
    model = counted(lambda R, S: R - S)
    with pytest.raises(rf.InputError, match=complaint):
        start(r_minus_s(model), runs)
    assert model.points == 0


@pytest.mark.parametrize("name", ["runs.csv", "runs.db"])
def test_an_offline_models_own_table_or_journal_is_refused(tmp_path, name):
    problem = r_minus_s(rf.OfflineModel(tmp_path / "runs.csv"))
    with pytest.raises(rf.InputError, match="a copy"):
        start(problem, tmp_path / name, journal=tmp_path / "runs.db")


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize(
    ("study", "columns"),
    [
        ({"P1": R, "S": S, "Margin": R - S}, {"R": "P1", "g": "margin"}),
        ({"S": R, "R": S, "g": R - S}, {"R": "S", "S": "R"}),
        ({"R": 0 * R, "g": S, "P1 (MPa)": R, "m": R - S}, {"R": "P1", "S": "g", "g": "m"}),
        ({"a": S, "b": R, "c": R - S}, {"R": 1, "S": 0, "g": 2}),
    ],
)
def test_columns_gives_the_tables_own_names(tmp_path, study, columns, as_file):
    pd.DataFrame(study).to_csv(path := tmp_path / "study.csv", index=False)
    u, values, _ = start(r_minus_s(), path if as_file else study, columns=columns)
    assert u == approx(U) and values[:, 0] == approx(R - S)


def test_columns_of_arrays(tmp_path):
    problem = rf.Problem(
        {"R": [rf.Normal(200, 20)] * 2, "S": rf.Normal(150, 10)},
        lambda R, S: {"m": R - S},
        system="series",
    )
    both = np.array([R, R[::-1]])
    flat = {"f[0]": R, "f[1]": R[::-1], "S": S, "P4": R - S, "P5": R[::-1] - S}
    pd.DataFrame(flat).to_csv(tmp_path / "study.csv")
    for study, columns in [
        ({"f": both.T, "S": S, "out": both - S}, {"R": "f", "m": "out"}),
        (tmp_path / "study.csv", {"R": "f", "m": ["P4", "P5"]}),
        (flat, {"R[0]": "f[0]", "R[1]": "f[1]", "m": range(3, 5)}),
    ]:
        assert start(problem, study, columns=columns)[1] == approx((both - S).T)


@pytest.mark.parametrize(
    ("columns", "complaint", "runs"),
    [
        (None, "no column for 'R'.*'P1'.*columns=", 0),
        ({"R": "P7"}, "no column for 'P7'.*'P1', 'S', 'g'", 0),
        ({"P1": "R"}, "no column for 'R'.*heading for each of our names", 0),
        ({"R": "P1", "S": "P1"}, "'R' and 'S' the same column", 0),
        ({"R": 7}, "from 0 to 3", 0),
        ({"R": None}, "cannot have 'R': None", 0),
        (["P1"], "must be a dict", 0),
        ({"R": "P1", "gg": "x"}, "columns=: Unknown variable or response 'gg'.*mean 'g'", 1),
    ],
)
def test_faulty_columns(columns, complaint, runs):
    model = counted(lambda R, S: R - S)
    with pytest.raises(rf.InputError, match=complaint):
        start(r_minus_s(model), {"P1": R, "S": S, "g": R - S, "x": R}, columns=columns)
    assert model.points == runs


def test_columns_needs_runs():
    with pytest.raises(rf.InputError, match="Give runs= too"):
        rf.sweep(r_minus_s(), [0, 1], method="auto", columns={"R": "P1"})
    problem = rf.Problem(R_AND_S | {"a": rf.Design(1, (1, 2))}, lambda R, S, a: a * R - S)
    with pytest.raises(rf.InputError, match=r"optimize does not take .*columns="):
        rf.optimize(problem, lambda a: a, beta=3, columns={"R": "P1"})


@pytest.mark.parametrize("mark", [-999, 1e30, -np.inf, -250])
@pytest.mark.parametrize("is_real", [False, True])
def test_rows_that_stand_out_are_repeated_and_named(mark, is_real):
    R, S = np.random.default_rng(0).normal([200, 120], [40, 30], (40, 2)).T
    marked = np.arange(40) % 14 == 5
    table, odd = {"R": R, "S": S, "g": np.where(marked, mark, R - S)}, set(R[marked])

    def model(R, S):
        return mark if is_real and R in odd else R - S

    variables = {"R": rf.Normal(200, 20), "S": rf.Normal(120, 15)}
    u, _, result = start(rf.Problem(variables, model), table)
    assert len(u) == (40 if is_real else 37) and result.n_evals == 3
    assert ("stands out" in result.message) != is_real
