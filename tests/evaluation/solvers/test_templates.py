import json
import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import relframe as rf
from relframe.evaluation.solvers.number_widths import fit_number
from relframe.evaluation.solvers.template import OWN_NAMES, Template


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("templates")

    def make(source, width=20, **others):
        for name, text in {"deck": source, **others}.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return Template(folder / "deck", width)

    return make


@given(st.floats(-1e300, 1e300), st.integers(10, 24))
def test_numbers_fit_their_field(value, width):
    text = fit_number(value, width)
    assert len(text) <= width and "." in text
    assert float(text) == approx(value, rel=10.0 ** (8 - width), abs=0)


# Each of these has the value of X
SAME_NUMBER = [
    "X * 1", "-(-X)", "X / 1", "X ** 1", "X | float", "X | default(0)", "[X] | sum", "[X] | max",
    "[X] | map('float') | first", "{'k': X}.k", "(X if true else 0)", "(R * 0 + X)[1]",
    "(R * 0 + X).min()", "(R * 0 + X).tolist()[0]", "namespace(k=X).k",
]  # fmt: skip
# Each of these writes X once, and no other digit
WRITING = [
    "{{ X }}", "{{ '' ~ X }}", "{{ [X] | join(', ') }}", "{{ X | string }}", "{{ [X] }}",
    "{{ (X,) }}", "{{ {'k': [X]} }}", "{{ '%s' % X }}", "{{ '%r' | format(X) }}",
    "{{ '%(k)s' | format(k=X) }}", "{{ '%.17e' % X }}", "{{ '%30.20g' % (X,) }}",
    "{{ '%s' % [X] }}", "{{ '{}'.format(X) }}", "{{ '{k!r}'.format(k=X) }}",
    "{{ '{:.18e}'.format(X) }}", "{{ '{:>30}'.format(X) }}", "{{ '{k}'.format_map({'k': X}) }}",
    "{{ X | tojson }}", "{{ [X] | pprint }}", "{{ X | upper }}", "{{ X | center(40) }}",
    "{{ X | e }}", "{{ 'k' | replace('k', X) }}", "{{ [X] | map('string') | join }}",
    "{{ [X] | map('float') | join }}", "{{ [{'k': X}] | join(attribute='k') }}",
    "{{ {'k': X}.values() | join }}", "{{ R[:1] * 0 + X }}", "{{ (R[:1] * 0 + X) | join }}",
    "{% for r in R[:1] * 0 + X %}{{ r ~ '' }}{% endfor %}", "{% set k %}{{ X }}{% endset %}{{ k }}",
    "{% macro m(k) %}{{ k ~ '' }}{% endmacro %}{{ m(X) }}", "{{ [[X]] | batch(1) | list }}",
]  # fmt: skip
NUMBER = re.compile(r"-?\d[\d.]*(?:e[-+]?\d+)?", re.IGNORECASE)


def check_written(template, source, value, width):
    deck = template(source, width).render({"x": value, "R": np.ones(2)}).decode()
    (text,) = NUMBER.findall(deck)
    assert len(text) <= width, source
    assert float(text) == approx(value, rel=10.0 ** (8 - width), abs=0), source


@settings(max_examples=60)
@given(
    st.sampled_from(WRITING),
    st.lists(st.sampled_from(SAME_NUMBER), max_size=2),
    st.floats(1e-90, 1e90) | st.floats(-1e-3, -1e-9),
    st.integers(10, 24),
)
def test_whatever_is_done_with_a_float_the_deck_holds_it(template, source, steps, value, width):
    for step in steps:
        source = source.replace("X", f"({step})")
    check_written(template, source.replace("X", "x"), value / 3, width)


def test_each_way_of_writing_a_variable_or_a_constant(template):
    for source in WRITING:
        for number in ("x", "1.234567890123456e-05"):
            check_written(template, source.replace("X", number), 1.234567890123456e-05, 12)


def test_a_format_that_fits_is_obeyed_and_one_that_does_not_keeps_its_column(template):
    source = "{{ '%8.3f|%-14.12e|%d%%' % (x, x, 7 % 4) }}|{{ '{:+.1e}|{:*<12}'.format(x, x) }}"
    deck = template(source, width=8).render({"x": 2 / 3})
    assert deck == b"   0.667|0.666667      |3%|+6.7e-01|0.666667****"
    assert template("{{ x | int }}", 8).render({"x": 2.1e11}) == b"2.1e11"
    assert json.loads(template("{{ [x] | tojson }}").render({"x": 1e-5})) == [1e-5]


def test_a_whole_field_is_written(template):
    field = np.linspace(1, 2, 2000) / 3e5
    deck = template("{{ E }}").render({"E": field}).decode()
    assert [float(text) for text in NUMBER.findall(deck)] == approx(field, rel=1e-14)


def test_the_decks_other_bytes_stay(template):
    around = b"\xef\xbb\xbf$ caf\xe9 {#1} \x1f\xc7\xd1\r\n\tx  \r%s\n\r\n"
    deck = template(around % b"{{ R }}|{{ S |\r\n field(8) }}|{{ (R / 100) | int }}")
    assert deck.render({"R": 200.0, "S": 1.0000000000000002e-05}) == around % b"200.0|   1.e-5|2"


def test_white_space_is_stripped_alike_with_either_line_end(template):
    source = (
        "*NODE\n{% for k in [1, 2] -%}\n{{ k }}\n{% endfor -%}\n  *END\n{%- if 1 %}.{% endif %}\n"
    )
    assert template(source.replace("\n", "\r\n")).render({}) == b"*NODE\r\n1\r\n2\r\n*END.\r\n"


@pytest.mark.parametrize("name", sorted(OWN_NAMES))
def test_each_of_jinjas_names_may_be_a_variable(template, name):
    deck = template(
        "{% for i in range(1) %}{{ NAME }} {{ loop.index }}{% endfor %}".replace("NAME", name)
    )
    assert name in deck.optional_names and deck.render({name: 2.5}) == b"2.5 1"


def test_jinjas_names_are_its_own_when_they_are_no_variable(template):
    source = "{% for i in [1] %}{% set o = loop %}{{ o.last and i is not none }}{% endfor %}"
    assert template(source).render({}) == b"True"
    with pytest.raises(rf.InputError, match="Is a variable missing"):
        template("{{ range }}").render({})


def test_included_files_travel_with_the_template(template):
    parts = {
        "parts/load": b"\xef\xbb\xbf{{ k }}, {{ P ~ '' }}\r\n{% include 'end' %}",
        "parts/end": "*END ",
        "macros": "{% macro twice(v) %}{{ 2 * v }}{% endmacro %}",
    }
    source = "{% from 'macros' import twice %}{% for k, f in [(1, 'parts/load')] %}{% include f %}"
    deck = template(source + "{% endfor %}{{ twice(E) }}", width=6, **parts)
    assert deck.names == {"P", "E"} and len(deck.sources) == 4
    (deck.path.parent / "parts/end").unlink()
    assert (
        pickle.loads(pickle.dumps(deck)).render({"P": 1 / 3, "E": 2.0}) == b"1, 0.3333\r\n*END 4.0"
    )
    with pytest.raises(rf.InputError, match="line 2: missing is not found"):
        template("\n{% include 'missing' %}")
