import ast
import graphlib
import subprocess
import sys
from collections import Counter

import pytest
from helpers import ROOT

import relframe as rf
from relframe.reliability import METHODS

# Each layer may import from itself and from those before it
LAYERS = [
    {"arrays", "checks", "differences", "errors", "files", "registry", "threads", "version"},
    {"model"},
    {"results"},
    {"evaluation"},
    {"optimizers", "surrogates"},
    {"estimate", "abilities"},
    {"sampling"},
    {"design_point"},
    {"adaptive", "evidence"},
    {"scarce_data", "service_life"},
    {"reliability", "design"},
    {"dispatch"},
    {"plot", "report", "cli", "__main__", "__init__"},
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}
TREES = {
    path.relative_to(ROOT / "relframe").with_suffix("").parts: ast.parse(path.read_bytes())
    for path in (ROOT / "relframe").rglob("*.py")
}


def imports(module):
    """The package's files that a file imports: at its top, in functions, or only for typing."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = module[: -node.level] + tuple(node.module.split(".") if node.module else ())
            for alias in node.names:
                forms = [(*base, alias.name), (*base, alias.name, "__init__"), base]
                yield next((form for form in forms if form in TREES), (*base, "__init__"))


def test_imports_follow_the_layers():
    edges = {(module[0], used[0]) for module in TREES for used in imports(module)}
    assert ("design", "design_point") in edges
    assert [(user, used) for user, used in edges if RANK[used] > RANK[user]] == []
    assert ("plot", "evaluation") not in edges  # pictures come from results
    for tool in ("optimizers", "surrogates"):
        assert not {(tool, "model"), (tool, "results"), (tool, "evaluation")} & edges


def test_there_is_no_import_cycle():
    order = graphlib.TopologicalSorter({module: set(imports(module)) for module in TREES})
    assert set(order.static_order()) == set(TREES)


def test_folders_are_at_most_two_deep():
    assert max(map(len, TREES)) == 3


def test_no_two_classes_share_a_name():
    classes = [node for tree in TREES.values() for node in tree.body if type(node) is ast.ClassDef]
    assert Counter(node.name.lstrip("_") for node in classes).most_common(1)[0][1] == 1


def test_the_methods_are_apart_from_their_parts():
    homes = {METHODS[name].__module__.removeprefix("relframe.") for name in rf.methods()}
    files = {".".join(module) for module in TREES if module[0] == "reliability"}
    assert files - homes == {"reliability.__init__", "reliability.swept_constant"}


def test_importing_loads_nothing_slow():
    code = "import sys, relframe; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True
    ).stdout.split()
    assert "scipy" in loaded
    assert not set(loaded) & {
        "matplotlib",
        "smt",
        "sklearn",
        "openpyxl",
        "jinja2",
        "loky",
        "tqdm",
        "psutil",
    }


@pytest.mark.parametrize("name", [name for name in rf.__all__ if name != "__version__"])
def test_every_export_is_documented(name):
    assert getattr(rf, name).__doc__
    assert any(name in page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
