"""The manual's examples run, and what it refers to exists."""

import re
import runpy
import shutil

import pytest
from helpers import ROOT, unwarned

PAGES = {page.name: page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
TEXTS = {name: page.read_text(encoding="utf-8") for name, page in PAGES.items()}


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", TEXTS[name], re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python")])
def test_examples(name, tmp_path, monkeypatch, capsys):
    if '["ccx"' in TEXTS[name] and shutil.which("ccx") is None:
        pytest.skip("CalculiX (calculix-ccx) is not installed")
    monkeypatch.chdir(tmp_path)
    for file, text in re.findall(
        r"^```jinja (\S+)\n(.*?)^```", TEXTS[name], re.DOTALL | re.MULTILINE
    ):
        (tmp_path / file).write_text(text, encoding="utf-8")
    namespace = {"__name__": "__main__"}
    with unwarned():
        for code in blocks(name, "python"):
            exec(compile(code, name, "exec"), namespace)
    printed = capsys.readouterr().out
    assert all(shown in printed for shown in blocks(name, "text"))
    if name == "tutorial.md":  # by beam theory, the deflection is a product of lognormal variables
        assert namespace["result"].converged
        assert namespace["result"].beta == pytest.approx(3.05, abs=0.07)
        assert namespace["edited"].pf == pytest.approx(4.95e-4, rel=0.15)
        assert namespace["edited"].n_made < namespace["result"].n_made / 2


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", TEXTS[name]):
        path = PAGES[name].parent / target
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_figure_is_shown():
    assert all(
        f"figures/{path.name}" in "".join(TEXTS.values()) for path in (ROOT / "figures").iterdir()
    )


def test_options_page_is_current():
    generated = runpy.run_path(ROOT / "docs/write_options.py")["as_markdown"]()
    assert TEXTS["options.md"].endswith(generated), "Run: python docs/write_options.py"
