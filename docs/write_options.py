"""Rewrite the generated part of docs/options.md from the methods' signatures and docstrings."""

from pathlib import Path

from relframe.cli.reference import as_markdown

page = Path(__file__).parents[1] / "docs/options.md"
generated = as_markdown()
kept = page.read_text(encoding="utf-8").partition(generated.splitlines()[0])[0]
page.write_text(kept + generated, encoding="utf-8")
