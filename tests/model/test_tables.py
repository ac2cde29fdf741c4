import contextlib
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import relframe as rf

VALUES = [351.5, 1348.25, 360.0]
CLEAN = "id,Strength\na,351.5\nb,1348.25\nc,360\n"


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "data"

    def write(contents):
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return path

    return write


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


SHEET = [
    ["Tensile tests"],
    [],
    [None, "id", " STRENGTH "],
    [None, "a", 351.5],
    [],
    [None, "b", "1348.25"],
    [None, "c", 360],
]


@pytest.mark.parametrize("column", ["strength", None])
@pytest.mark.parametrize(
    "contents",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", ",,\n")),
        *(CLEAN.replace(",", mark) for mark in ("\t", ";", "|", "   ", " , ")),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        "sep=;\nid;Strength\na;351,5\nb;1.348,25\nc;360\n",
        'id,Strength\na,"351,5"\nb,"1348,25"\nc,360\n',
        'id,Strength (MPa)\n"a, first",351.5\nb,"1,348.25"\nc,3.6E+02\n',
        "id,Strength\n,[MPa]\na,351.5\nb,1348.25\nc,360\n",
        "Tests of May, second series\n\n" + CLEAN,
        ("Prüfung, größe\n" + CLEAN).encode("cp1252"),
        "Strength\n351,5\n1348,25\n360,0\n",
        "Strength\n\uff13\uff15\uff11\uff0e\uff15\n1348\uff0e25\n360\n",
        "Strength\n351,5\n1\u00a0348,25\n360\n",
        "# Strength\n 351.5\n# retested\n1348.25 \n360",
        workbook(notes=[["read me"]], tests=SHEET),
    ],
    ids=lambda contents: repr(contents[:9]),
)
def test_files_as_people_save_them(file, contents, column):
    assert rf.read_samples(file(contents), column).tolist() == VALUES


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("항복강도", "cp949"), ("Größe", "cp1252"), ("Прочность", "cp1251"), ("強度", "cp932")],
)
def test_names_in_legacy_code_pages(file, name, encoding):
    contents = f"no,{name}\n1,351.5\n2,1348.25\n3,360\n".encode(encoding)
    assert rf.read_samples(file(contents), name).tolist() == VALUES


@pytest.mark.parametrize(
    "contents", ["351.5\n1348.25\n360", "351.5, 1348.25, 360", "351.5 1348.25 360\n"]
)
def test_bare_numbers(file, contents):
    assert rf.read_samples(file(contents)).tolist() == VALUES


@pytest.mark.parametrize(
    ("contents", "complaint", "option", "values"),
    [
        ("12,5\n13,1\n", "one number or two columns", {"decimal": ","}, [12.5, 13.1]),
        ("12,5\n13,1\n", 'delimiter=","', {"delimiter": ",", "column": 1}, [5, 1]),
        ("Load, kN\n12,5\n13,1\n", "one number or two columns", {"decimal": ","}, [12.5, 13.1]),
        ("x\n1,234\n2,345\n", "thousands separator", {"decimal": "."}, [1234, 2345]),
        ("id;x\na;1.234\nb;2.345\n", "thousands separator", {"decimal": ","}, [1234, 2345]),
        ("a,b\n1,2.5\n3,4\n", "'a', 'b'.*column=", {"column": "B"}, [2.5, 4]),
        ("id,x\na,1\nb,\nc,3\n", "row 3.*blank", {"skip_blanks": True}, [1, 3]),
        (
            workbook(may=[["x"], [1]], june=[["x"], [2]]),
            "may, june.*sheet=",
            {"sheet": "June"},
            [2],
        ),
    ],
    ids=lambda value: repr(value[:9] if isinstance(value, bytes) else value)[:20],
)
def test_ambiguity_names_the_option_that_settles_it(file, contents, complaint, option, values):
    with pytest.raises(rf.InputError, match=complaint):
        rf.read_samples(file(contents))
    assert rf.read_samples(file(contents), **option).tolist() == values


@pytest.mark.parametrize(
    ("contents", "column", "complaint"),
    [
        ("x\n1\n\nbroken\n3\n", None, "row 4.*'broken'"),
        ("x\nn/a\n2\n3\n", None, "row 2.*'n/a'"),
        ("id,x\nS01,snapped\nS02,2\nS03,3\n", None, "row 2.*'snapped'"),
        ("id,x\na,\nb,2\nc,3\n", None, "row 2.*blank"),
        ("x\nabout 1.5\n2\n3\n", None, "row 2"),
        ("1.2x\n2\n3\n", None, "row 1"),
        ("x\n1\n#DIV/0!\n3\n", None, "row 3"),
        ("x\n1\nnan\n3\n", "x", "row 3"),
        ("x\n1\n2\n1e999\n", "x", "row 4"),
        ("id,x\na,1.5\nb,2.5\nMean,2.0\n", "x", "row 4 is labelled 'Mean'"),
        ("id,x\na,1.5\nb,2,5\nc,3.5\n", "x", "row 3 has 3 cells"),
        ("x;y\n1.5;1\n2,5;1\n3.5;1\n", "x", "row 3.*decimal mark"),
        ('id,x\n"a,1\nb,2\nc",3\n', "x", "row 2.*quotation mark"),
        ("id,x\na,\nb,\n", "x", "'x' is empty"),
        ("x\n", None, "is empty"),
        ("", None, "is empty"),
        (CLEAN, "strenght", "Did you mean 'Strength'"),
        ("x,X\n1.5,2\n", "x", "2 columns are named"),
        (workbook(s=[["x"], [1], ["=A2*2"], [3]]), "x", "row 3.*=A2"),
        (workbook(s=[["x"], [1], [True], [3]]), "x", "row 3"),
        (workbook(s=SHEET)[:900], None, "damaged"),
        (b"\xd0\xcf\x11\xe0 old", None, r"\.xls"),
        (b"1\n" * 10_000_001, None, "larger than 20 MB"),
    ],
    ids=lambda value: repr(value[:9] if value else value),
)
def test_nothing_is_dropped_in_silence(file, contents, column, complaint):
    with pytest.raises(rf.InputError, match=complaint):
        rf.read_samples(file(contents), column)


@given(
    st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=9),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", ".")]),
    st.sampled_from(["utf-8-sig", "utf-16", "cp949"]),
)
def test_any_numbers_survive_any_dialect(file, values, dialect, encoding):
    delimiter, decimal = dialect
    lines = [
        f"시편{k}{delimiter}{value:.16e}".replace(".", decimal) for k, value in enumerate(values)
    ]
    contents = "\r\n".join([f"번호{delimiter}강도", *lines]).encode(encoding)
    assert rf.read_samples(file(contents), "강도").tolist() == values


BANDS = "lower,upper,tolerance\n0,1.25,0.16\n1.25,2,0.18\n2,4,0.3\n"


@pytest.mark.parametrize(
    "contents",
    [
        BANDS,
        BANDS.partition("\n")[2],
        "Plate\n\nTolerance;From;To\n± 0,16;0;1,25\n±0,18;1,25;2\n+/-0,3;2;4\n",
        "edge,tol\n0,0.16\n1.25,0.18\n2,0.3\n4,\n",
        workbook(s=[["a", "b", "c"], [0, 1.25, 0.16], [1.25, 2, 0.18], [2, 4, 0.3]]),
    ],
    ids=range(5),
)
def test_tolerance_tables(file, contents):
    table = rf.ToleranceTable.read(file(contents), sigmas=2)
    assert table.edges.tolist() == [0, 1.25, 2, 4]
    assert table.stepped([0, 1.2, 1.25, 4]).tolist() == [0.08, 0.08, 0.09, 0.15]


def test_tolerance_table_with_a_gap(file):
    with pytest.raises(
        rf.InputError, match=r"row 4 starts at 2\.5, but the one before it ends at 2"
    ):
        rf.ToleranceTable.read(file(BANDS.replace("2,4", "2.5,4")))


def test_spline_gives_the_papers_tolerances():
    from catalogue.design import PLATE

    assert PLATE([5.9267, 6.1713, 3.1978, 2.7643]) == approx(
        [0.5433, 0.5491, 0.2440, 0.2271], abs=5e-5
    )


PIECES = [*'\n\r,;\t "#.-|\0', "1", "25", "1e308", "x", "tol", "sep=;", "±", "\ufeff", "강", "(m)"]


@settings(max_examples=400)
@given(
    st.one_of(
        st.lists(st.sampled_from(PIECES), max_size=40).map("".join),
        st.binary(max_size=60),
        st.tuples(
            st.sampled_from([BANDS.encode(), workbook(s=SHEET)]),
            st.floats(0, 1),
            st.binary(max_size=3),
        ).map(lambda t: t[0][: (cut := int(t[1] * len(t[0])))] + t[2] + t[0][cut + 1 :]),
    ),
    st.sampled_from([None, "x", 0]),
)
def test_fuzzed_files_give_values_or_a_clear_error(file, contents, column):
    with contextlib.suppress(rf.InputError):
        values = rf.read_samples(file(contents), column)
        assert values.ndim == 1 and len(values) and np.isfinite(values).all()
    with contextlib.suppress(rf.InputError):
        table = rf.ToleranceTable.read(file(contents))
        assert table(table.edges[0]) == approx(table.tolerances[0])
