"""Rewrite the generated part of docs/options.md from the methods' signatures and docstrings."""

from pathlib import Path

from relframe.abilities import Ability
from relframe.cli.reference import SECTIONS, described_options, summary


def table_of_abilities(registry):
    """Optimizers declare none, and have no table."""
    taken = {name: getattr(function, "abilities", ()) for name, function in registry.items()}
    rows = [(a.value, [f"`{name}`" for name in taken if a in taken[name]]) for a in Ability]
    lines = [f"| {ability} | {', '.join(names)} |" for ability, names in rows if names]
    return ["| To take | Use |", "| --- | --- |", *lines, ""] if lines else []


def entry(name, function):
    """Options that are as for another method share a line."""
    options = {}
    for option, default, text in described_options(function):
        options.setdefault(text, []).append(f"`{option}={default}`")
    lines = [f"  - {', '.join(names)}: {text}" for text, names in options.items()]
    return [f"- **`{name}`**: {summary(function)}", *lines]


def as_markdown():
    lines = []
    for title, registry in SECTIONS.items():
        entries = [line for item in registry.items() for line in entry(*item)]
        lines += [f"## {title}", "", *table_of_abilities(registry), *entries, ""]
    return "\n".join(lines)


if __name__ == "__main__":
    page, generated = Path(__file__).with_name("options.md"), as_markdown()
    kept = page.read_text(encoding="utf-8").partition(generated.splitlines()[0])[0]
    page.write_text(kept + generated, encoding="utf-8")
