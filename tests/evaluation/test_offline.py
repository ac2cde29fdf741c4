import csv
import io
import math
import os
import shutil

import numpy as np
import openpyxl
import pytest
import xlsxwriter
from helpers import R_AND_S, ROOT, unwarned
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import relframe as rf
from relframe.evaluation.offline.model import _replace_file
from relframe.evaluation.rounding import is_rounding


def two_batches(g):
    """A method whose second batch depends on its first, and whose pf is the sum of all values."""
    first = g(g.rng.standard_normal((4, g.dim)))
    second = g(g.rng.standard_normal((3, g.dim)) * (1 + (np.nanmean(first) > 0)))
    return rf.Estimate(pf=abs(np.nansum([*first, *second])) / 1e4)


def analyze(model, variables=R_AND_S, method=two_batches, **options):
    return rf.analyze(rf.Problem(variables, model), method, **options)


def pending(path, variables=R_AND_S, **options):
    with pytest.raises(rf.RunsPending) as caught:
        analyze(rf.OfflineModel(path, **options), variables)
    return caught.value


def rows_of(path):
    return list(csv.DictReader(io.StringIO(path.read_text(encoding="utf-8-sig"))))


def save(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def fill(path, model=lambda R, S: R - S, most=math.inf):
    rows = rows_of(path)
    for k, row in enumerate(row for row in rows if not row["g"]):
        if k < most:
            row["g"] = model(**{n: float(v) for n, v in row.items() if n not in ("id", "g")})
    save(path, rows)


def until_done(run, work):
    for rounds in range(60):
        try:
            return run(), rounds
        except rf.RunsPending:
            work()
    raise AssertionError("no progress")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.csv"


DIRECT = analyze(lambda R, S: R - S, seed=1)


def test_rows_come_back_a_few_at_a_time_to_a_driver_without_a_seed(path):
    first = pending(path)
    assert first.path == path and list(first.ids) == [row["id"] for row in rows_of(path)]
    assert list(rows_of(path)[0]) == ["id", "R", "S", "g"]
    before = path.read_bytes()
    assert pending(path).ids == first.ids and path.read_bytes() == before
    result, rounds = until_done(lambda: analyze(rf.OfflineModel(path)), lambda: fill(path, most=2))
    assert (result.pf, result.n_evals, rounds, len(rows_of(path))) == (DIRECT.pf, 7, 4, 7)


@pytest.mark.parametrize(
    ("delimiter", "decimal", "encoding", "style"),
    [
        (";", ",", "cp1252", ".9g"),
        (";", ",", "utf-8-sig", ".2f"),
        ("\t", ",", "utf-16", ".3E"),
        (",", ",", "utf-8", ".6g"),
        (",", ".", "cp949", ".4g"),
    ],
)
def test_sorted_rounded_and_saved_in_another_locale(path, delimiter, decimal, encoding, style):
    def local(value, style):
        return format(value, style).replace(".", decimal)

    def saved(rows):
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter).writerows([["Note", "G", "S", "ID", "R"], *rows])
        return text.getvalue().rstrip().encode(encoding)

    def done(name, R, S):
        return ["± ok", local(R - S, ".16e"), local(S, style), name, local(R, style)]

    pending(path)
    rows = [done(row["id"], float(row["R"]), float(row["S"])) for row in rows_of(path)]
    path.write_bytes(before := saved(sorted(rows, reverse=True)))
    pending(path)
    assert path.read_bytes().startswith(before)
    added = list(csv.reader(path.read_text(encoding).splitlines(), delimiter=delimiter))[5:]
    for _, _, S, name, R in added:
        assert decimal in R
        rows.append(done(name, float(R.replace(",", ".")), float(S.replace(",", "."))))
    path.write_bytes(saved(sorted(rows)))
    assert analyze(rf.OfflineModel(path)).pf == DIRECT.pf


def test_a_spreadsheet_that_puts_each_line_in_one_cell(path):
    def work():
        header, *lines = (line.split(";")[0] for line in path.read_text().splitlines())
        margins = [float(line.split(",")[1]) - float(line.split(",")[2]) for line in lines]
        filled = [
            f"{line};{str(g).replace('.', ',')}" for line, g in zip(lines, margins, strict=True)
        ]
        path.write_text("\n".join([f"{header};", *filled]))

    assert until_done(lambda: analyze(rf.OfflineModel(path)), work)[0].pf == DIRECT.pf


def test_a_new_table_with_decimal_commas_and_no_exponents(path):
    pending(path, R_AND_S | {"t": 1.25e-7}, decimal=",")
    header, first, *_ = path.read_text().splitlines()
    assert header == "id;R;S;t;g" and first.endswith(";0,000000125;") and "." not in first


def test_a_header_that_was_sorted_in_among_the_rows(path):
    pending(path)
    fill(path)
    path.write_text("\n".join(sorted(path.read_text().splitlines(), reverse=True)))
    assert len(pending(path).ids) == 3


def test_a_workbook_keeps_its_formulas_and_their_values(tmp_path):
    path = tmp_path / "runs.xlsx"

    def work():
        header, *rows = openpyxl.load_workbook(path)["runs"].values
        with xlsxwriter.Workbook(path) as book:
            book.add_worksheet("notes").write(0, 0, "mine")
            sheet = book.add_worksheet("runs")
            sheet.write_row(0, 0, header)
            for i, (name, R, S, _) in enumerate(rows, 1):
                sheet.write_row(i, 0, [name, R, S])
                sheet.write_formula(i, 3, f"=B{i + 1}-C{i + 1}", None, R - S)

    pending(path)
    work()
    pending(path)
    book = openpyxl.load_workbook(path)
    assert (book["notes"]["A1"].value, book["runs"]["D2"].value) == ("mine", "=B2-C2")
    assert len(pending(path).ids) == 3  # so the first four still have their values
    work()
    assert analyze(rf.OfflineModel(path)).pf == approx(DIRECT.pf, rel=1e-12)


@pytest.mark.parametrize("mark", ["failed", "NaN", "#DIV/0!", "Abbruch (exit 201)"])
def test_a_failed_row_is_an_invalid_run(path, mark):
    with unwarned():
        direct = analyze(lambda R, S: R - S if R > 195 else math.nan, seed=1)
        result, _ = until_done(
            lambda: analyze(rf.OfflineModel(path)),
            lambda: fill(path, lambda R, S: R - S if R > 195 else mark),
        )
    assert result.pf == direct.pf and result.n_invalid == direct.n_invalid > 0


@pytest.mark.parametrize(
    ("column", "change", "complaint"),
    [
        ("R", lambda cell: float(cell) * 1.001, "has R = .*edited"),
        ("R", lambda cell: round(float(cell), -2), "too few digits"),
        ("S", lambda cell: "", "S = nothing"),
        ("S", lambda cell: cell.replace(".", ""), "thousands separator"),
        ("g", lambda cell: "12.5 kN", "plain number"),
        ("g", lambda cell: "1,234", "decimal mark or a thousands separator"),
    ],
)
def test_a_spoilt_cell_is_an_error_that_names_its_row(path, column, change, complaint):
    pending(path)
    fill(path)
    rows = rows_of(path)
    rows[2][column] = change(rows[2][column])
    save(path, rows)
    before = path.read_bytes()
    with pytest.raises(rf.InputError, match=f"(?=.*row 4 ).*{complaint}"):
        analyze(rf.OfflineModel(path))
    assert path.read_bytes() == before


def test_copies_of_a_row_must_agree_and_a_running_one_is_waited_for(path):
    pending(path)
    fill(path)
    first, *others = rows_of(path)
    save(path, [first | {"g": "running"}, *others])
    assert pending(path).ids == (first["id"],)
    save(path, [first | {"g": "failed"}, *others, first, first | {"g": 1}])
    with pytest.raises(rf.InputError, match=r"row 7 .*differs from row 6"):
        analyze(rf.OfflineModel(path))


@given(st.floats(1e-9, 1e12), st.integers(4, 16))
def test_rounding_is_told_from_editing(exact, digits):
    spread = 0.05 * exact
    assert is_rounding(float(f"{exact:.{digits}g}"), exact, spread)
    assert not is_rounding(exact * 1.01, exact, spread)


def test_nothing_is_lost_if_writing_is_cut_short_or_the_user_saves_meanwhile(path, monkeypatch):
    pending(path)
    fill(path)
    before = path.read_bytes()

    def killed(_):
        assert path.read_bytes() == before
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", killed)
    with pytest.raises(KeyboardInterrupt):
        analyze(rf.OfflineModel(path))
    assert path.read_bytes() == before and os.listdir(path.parent) == [path.name]
    monkeypatch.setattr(os, "fsync", lambda _: path.write_bytes(before + b"my note\r\n"))
    assert not _replace_file(path, before, b"new")
    path.write_bytes(before)
    pending(path)
    assert b"my note" in path.read_bytes() and len(rows_of(path)) == 8


@pytest.mark.parametrize("name", ["runs.csv", "runs.xlsx"])
def test_names_stay_text(tmp_path, name):
    path = tmp_path / name
    variables = {"=1+1": rf.Normal(0, 1), "E": 2, "e": rf.Normal(0, 1), "a;b, σ": rf.Normal(0, 1)}  # noqa: RUF001
    assert (
        pending(path, variables, responses="@g").ids == pending(path, variables, responses="@g").ids
    )
    if name == "runs.csv":
        assert list(rows_of(path)[0]) == ["id", "'=1+1", *list(variables)[1:], "'@g"]
    else:
        assert {cell.data_type for cell in openpyxl.load_workbook(path).active[1]} == {"s"}


def test_lists_of_variables_and_arrays_of_responses(path):
    variables = {"R": [rf.Normal(200, 20)] * 2, "S": rf.Normal(150, 10)}

    def run(model):
        return rf.analyze(rf.Problem(variables, model, system="series"), two_batches, seed=3)

    def work():
        rows = rows_of(path)
        for row in rows:
            row |= {f"m[{i}]": float(row[f"R[{i}]"]) - float(row["S"]) for i in range(2)}
        save(path, rows)

    result, _ = until_done(lambda: run(rf.OfflineModel(path, {"m": 2})), work)
    assert result.pf == run(lambda R, S: {"m": R - S}).pf


def test_a_function_may_wrap_the_model(path):
    stress = rf.OfflineModel(path)
    result, rounds = until_done(
        lambda: analyze(lambda R, S: R - stress(S=S), seed=1), lambda: fill(path, lambda S: S)
    )
    assert (result.pf, rounds) == (DIRECT.pf, 7)


def test_a_file_that_is_no_such_table_is_left_alone(path):
    path.write_text("R,S\n1,2\n")
    with pytest.raises(rf.InputError, match="no column for 'id', 'g'"):
        analyze(rf.OfflineModel(path))
    with pytest.raises(rf.InputError, match="2 columns named 'R'"):
        analyze(rf.OfflineModel(path, ["R"]))
    assert path.read_text() == "R,S\n1,2\n"


@pytest.mark.skipif(shutil.which("ccx") is None, reason="needs CalculiX")
def test_calculix_run_elsewhere_and_then_as_earlier_runs(path):
    def margin(folder):
        return 14 - float((folder / "job.dat").read_text().split()[-2])

    solver = rf.ExternalModel(
        ["ccx", "job"], {"job.inp": ROOT / "drivers/data/cantilever.inp.j2"}, margin
    )
    load, modulus = rf.Lognormal(500, cov=0.2), rf.Lognormal(210e3, cov=0.05)
    beam = {"load": load, "E": modulus, "width": 20, "height": 40, "length": 1000}

    def theory(load):
        log_median = math.log(4e9 / (20 * 40**3)) + load.log_mean - modulus.log_mean
        return (math.log(14) - log_median) / math.hypot(load.log_std, modulus.log_std)

    options = {"method": "active_kriging", "seed": 1, "batch": 4}
    offline, _ = until_done(
        lambda: analyze(rf.OfflineModel(path), beam, **options), lambda: fill(path, solver)
    )
    direct = analyze(solver, beam, **options)
    assert (offline.pf, offline.n_evals) == (direct.pf, direct.n_evals)
    assert offline.beta == approx(theory(load), abs=0.05)

    heavier = beam | {"load": rf.Lognormal(550, cov=0.2)}
    again = analyze(solver, heavier, "active_kriging", seed=1, runs=path)
    assert again.beta == approx(theory(heavier["load"]), abs=0.05)
    assert again.n_evals < direct.n_evals


@pytest.mark.parametrize(("name", "filled"), [("row-deleted.xlsx", 4), ("coloured.xlsx", 5)])
def test_new_rows_follow_the_last_that_holds_something(tmp_path, name, filled):
    """LibreOffice 7.4 saved the first batch with an empty row 1,048,576, or with D2:D500 yellow."""
    path = shutil.copy(ROOT / "tests/data/libreoffice" / name, tmp_path / name)
    ids = pending(path).ids
    assert pending(path).ids == ids
    book = openpyxl.load_workbook(path)
    added = list(book.active.iter_rows(filled + 1, filled + len(ids)))
    assert [row[0].value for row in added] == list(ids)
    if name == "coloured.xlsx":
        assert {cell.fill.fgColor.rgb for cell in book.active["D"][1:500]} == {"FFFFFF00"}
    for _, R, S, g in added:
        g.value = R.value - S.value
    book.save(path)
    if name == "coloured.xlsx":
        assert analyze(rf.OfflineModel(path)).pf == approx(DIRECT.pf)
    else:
        assert len(pending(path).ids) == 3


def test_a_workbook_without_room_is_left_as_it_was(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["id", "R", "S", "g"])
    book.active["A1048575"] = "end"
    book.save(path := tmp_path / "runs.xlsx")
    before = path.read_bytes()
    with pytest.raises(rf.InputError, match="row 1,048,575"):
        analyze(rf.OfflineModel(path))
    assert path.read_bytes() == before


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_new_rows_take_the_place_of_trailing_empty_ones(path, encoding):
    pending(path)
    fill(path)
    before = path.read_text()
    path.write_text(before + ",,,\n" * 400 + '"",""\n\n,,,', encoding=encoding)
    ids = pending(path).ids
    added = path.read_text(encoding=encoding).removeprefix(before).splitlines()
    assert [line.split(",")[0] for line in added] == list(ids)
