import importlib
import os
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import relframe as rf
from relframe.evaluation.fingerprint.digest import fingerprint
from relframe.evaluation.user_code import is_users_file

IMPORTS = """
import array, collections, dataclasses, datetime, decimal, enum, fractions, functools, itertools
import math, operator, pathlib, re, threading, types
import numpy as np
from scipy import interpolate, sparse, spatial, stats
"""


def model_from(source, file="driver.py"):
    namespace = {}
    exec(compile(IMPORTS + source, file, "exec"), namespace)
    return namespace["model"]


def test_the_code_of_libraries_is_told_by_where_they_are_installed(tmp_path):
    assert not any(map(is_users_file, [pytest.__file__, os.__file__, rf.__file__]))
    for folder in ("work-packages", "site-packages", os.path.dirname(os.__file__) + "-work"):
        file = str(tmp_path / folder / "driver.py")
        before, after = (model_from(f"model = lambda x: {k} - x", file) for k in (3, 4))
        assert fingerprint(before) != fingerprint(after)


# Ways to hold a value V: how to make the holder, and how to get the value from a holder H
HOLDERS = [
    ("[0, V]", "H[1]"),
    ("(V,)", "H[0]"),
    ("{'k': V}", "H['k']"),
    ("{'k': V}.get", "H('k')"),
    ("{'k': V}.values()", "list(H)[0]"),
    ("types.MappingProxyType({'k': V})", "H['k']"),
    ("types.SimpleNamespace(k=V)", "H.k"),
    ("collections.deque([V])", "H[0]"),
    ("collections.defaultdict(lambda v=V: v)", "H.default_factory()"),
    ("collections.ChainMap({'k': V})", "H['k']"),
    ("collections.namedtuple('T', 'k')(V)", "H.k"),
    ("dataclasses.make_dataclass('T', ['k'], slots=True)(V)", "H.k"),
    ("type('T', (), {'k': V})", "H.k"),
    ("type('T', (), {'k': property(lambda self, v=V: v)})()", "H.k"),
    ("type('T', (), {'k': staticmethod(lambda v=V: v)})", "H.k()"),
    ("type('T', (list,), {})([V])", "H[0]"),
    ("slice(V)", "H.stop"),
    ("(lambda v: lambda: v)(V)", "H()"),
    ("(lambda *, v=V: v)", "H()"),
    ("functools.partial(lambda v: v, v=V)", "H()"),
    ("functools.cache(lambda v=V: v)", "H()"),
    ("functools.singledispatch(lambda _, v=V: v)", "H(0)"),
    ("np.array([{'k': V}])", "H[0]['k']"),
    ("operator.methodcaller('get', 0, V)", "H({})"),
]
# Ways to keep a small whole number @
NUMBERS = [
    ("@", "H"),
    ("{@}", "max(H)"),
    ("range(@)", "len(H)"),
    ("np.float32(@)", "H"),
    ("np.zeros((@, 60 // @))", "len(H)"),
    ("np.ma.array(np.ones(6), mask=np.arange(6) >= @)", "H.sum()"),
    ("array.array('d', [@])", "H[0]"),
    ("bytearray(@)", "len(H)"),
    ("fractions.Fraction(@)", "H"),
    ("decimal.Decimal(@)", "H"),
    ("datetime.timedelta(@)", "H.days"),
    ("pathlib.Path('@')", "H.name"),
    ("re.compile('@')", "H.pattern"),
    ("enum.Enum('E', {'k': @}).k", "H.value"),
    ("np.poly1d([@])", "H(1)"),
    ("np.frompyfunc(lambda x: @, 1, 1)", "H(1)"),
    ("np.vectorize(lambda x: @)", "H(1)"),
    ("interpolate.CubicSpline([0, 1], [@, 0])", "H(0)"),
    ("sparse.csr_array([[@]])", "H.sum()"),
    ("interpolate.UnivariateSpline(range(9), [@] * 9)", "H(1) + 0.1"),
    ("sparse.linalg.factorized(sparse.csc_array([[1 / @]]))", "H(np.ones(1))[0] + 0.1"),
    ("stats.norm(@)", "H.mean()"),
    ("interpolate.BarycentricInterpolator(np.arange(9) ** 0.5, [@] * 9)", "H(0.3) + 0.1"),
    ("spatial.KDTree(np.arange(@, 99)[:, None])", "H.query([0])[0]"),
]
# Ways for a model to reach it, each while it keeps a record of its calls
DRIVERS = [
    "DATA, LOG = MAKE, []\ndef model(x):\n LOG.append(x)\n return READ(DATA) + 0 * len(LOG)",
    "def model(x, data=MAKE, log=[]):\n log.append(x)\n return READ(data)",
    "S = {'calls': 0, 'data': MAKE}\ndef model(x):\n S['calls'] += 1\n return READ(S['data'])",
    "def model(x):\n model.calls += 1\n return READ(model.data)\nmodel.calls, model.data = 0, MAKE",
    "DATA, n = MAKE, 0\ndef model(x):\n global n\n n += 1\n return READ(globals()['DATA'])",
    """class Beam:
 def __init__(self): self.cache, self.parts, self.last = {}, [], None
 def add_part(self, part): self.parts.append(part)
 def solve(self, x):
  self.last = x
  self.cache[x] = READ(self.parts[0])
  return self.cache[x]
beam = Beam()
beam.add_part(MAKE)
model = beam.solve""",
]


def check_an_edit(number, holders, driver):
    make, read = number
    for outer, inner in holders:
        make, read = outer.replace("V", make), read.replace("H", inner)
    source = driver.replace("READ", f"(lambda H: int({read}))")
    before, same, after = (
        model_from(source.replace("MAKE", make.replace("@", str(n)))) for n in (2, 2, 3)
    )
    digest = fingerprint(before)
    assert digest == fingerprint(same) != fingerprint(after)
    assert (before(0.5), after(0.5)) == (2, 3) and fingerprint(before) == digest, make


@settings(max_examples=40)
@given(
    st.sampled_from(NUMBERS),
    st.lists(st.sampled_from(HOLDERS), max_size=3),
    st.sampled_from(DRIVERS),
)
def test_any_edit_to_data_is_seen_however_it_is_held(number, holders, driver):
    check_an_edit(number, holders, driver)


def test_each_kind_of_data_and_of_holder():
    for i in range(len(HOLDERS)):
        check_an_edit(NUMBERS[i % len(NUMBERS)], [HOLDERS[i]], DRIVERS[i % len(DRIVERS)])


CODE = """
def ratio(a, b):
    return a / b
root, convert = np.sqrt, float
def model(x):
    values = [x, 2 * x, 3 * x]
    try:
        total = sum(values[:2])
    except KeyError:
        total = 0
    if x > 1:
        total += 1
        total *= 2
    return convert(root(ratio(total, 7) + ratio(a=x, b=5)))
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[:2]", "[:3]"),
        ("ratio(a, b)", "ratio(b, a)"),
        ("a=x, b=5", "b=x, a=5"),
        ("a / b", "a * b"),
        ("np.sqrt", "np.cbrt"),
        (", float", ", int"),
        ("x > 1", "x < 1"),
        ("        total *= 2", "    total *= 2"),
    ],
)
def test_edits_to_code_are_seen(old, new):
    before, after = model_from(CODE), model_from(CODE.replace(old, new))
    assert before(0.5) != after(0.5) and fingerprint(before) != fingerprint(after)


def test_comments_and_layout_do_not_count():
    relaid = CODE.replace("    values =", '    """Words."""\n\n    # More\n    values =')
    relaid = relaid.replace("[x, 2 * x, ", "[\n x,\n 2 * x,\n").replace("try:\n       ", "try:")
    assert fingerprint(model_from(relaid, "moved.py")) == fingerprint(model_from(CODE))


@pytest.mark.parametrize(
    "driver",
    [
        "import beside\nmodel = lambda x: beside.LIMIT - x",
        "import beside\nmodel = lambda x: getattr(beside, 'LIMIT') - x",
        "def model(x):\n from beside import LIMIT\n return LIMIT - x",
    ],
)
def test_a_module_beside_the_driver_is_seen(driver, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    digests = []
    for text in ("LIMIT = 3", "LIMIT = 3  # words", "LIMIT = 4"):
        (tmp_path / "beside.py").write_text(text)
        importlib.invalidate_caches()
        digests.append(fingerprint(model_from(driver)))
        sys.modules.pop("beside", None)
    assert digests[0] == digests[1] != digests[2]


def test_what_a_model_does_to_itself_unseen_does_not_lock_it_out(tmp_path):
    model = model_from("""
LOG, LOCK, COUNT, NOISE = [], threading.Lock(), itertools.count(), np.random.default_rng()
def note(log, x):
    log.append(x)
def model(x):
    with LOCK:
        note(LOG, next(COUNT) + NOISE.random())
    return x
""")
    problem = rf.Problem({"x": rf.Normal(3, 1)}, model)
    results = [rf.analyze(problem, journal=tmp_path / "j.db") for _ in range(2)]
    assert results[1].n_replayed == results[0].n_evals


def test_a_mesh_of_linked_objects_is_not_too_deep():
    source = """
class Node:
    def __init__(self, k, before): self.k, self.before, self.near = k, before, {before}
mesh = None
for k in range(FIRST, 1100):
    mesh = Node(k, mesh)
model = lambda x: mesh.k
"""
    assert len({fingerprint(model_from(source.replace("FIRST", k))) for k in "001"}) == 2


def test_what_a_mesh_works_out_on_use_does_not_count():
    skfem = pytest.importorskip("skfem")
    used, fresh, other = (skfem.MeshTri().scaled(size) for size in (1.0, 1.0, 2.0))
    used.boundary_nodes()
    assert fingerprint(used) == fingerprint(fresh) != fingerprint(other)


def test_another_process_gives_the_same_fingerprint():
    source = "NAMES = {'a', 'b', 'c', ('d', 1)}, stats.norm(1), spatial.KDTree(np.eye(40))\n"
    source += "class Bar:\n def __init__(self, k): self.k = k\nBARS = set(map(Bar, range(9)))\n"
    source += "model = lambda x: NAMES and BARS and x in {'e', 'f'}"
    code = f"{IMPORTS}{source}\nimport relframe.evaluation.fingerprint.digest as f\n"
    command = [sys.executable, "-c", code + "print(f.fingerprint(model))"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.strip() == fingerprint(model_from(source))
