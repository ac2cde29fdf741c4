import ast
import subprocess
import sys

import pytest
from helpers import ROOT

import relframe as rf

# Each layer may import from itself and from those before it
LAYERS = [
    {"arrays", "checks", "errors", "files", "registry", "threads", "version", "wording"},
    {"model"},
    {"results"},
    {"evaluation"},
    {"optimizers", "surrogates"},
    {"reliability"},
    {"design"},
    {"dispatch"},
    {"plot", "report", "cli", "__main__", "__init__"},
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}


def imports(path):
    parts = path.relative_to(ROOT / "relframe").with_suffix("").parts
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level == len(parts):
            for name in [node.module] if node.module else [alias.name for alias in node.names]:
                yield parts[0], name.partition(".")[0]


def test_imports_follow_the_layers():
    edges = {edge for path in (ROOT / "relframe").rglob("*.py") for edge in imports(path)}
    assert ("design", "reliability") in edges
    assert [(user, used) for user, used in edges if RANK[used] > RANK[user]] == []
    assert ("plot", "evaluation") not in edges  # pictures come from results
    assert not {used for user, used in edges if user in LAYERS[4]} & {
        "model",
        "results",
        "evaluation",
    }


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
