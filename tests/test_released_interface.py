"""A program written against a release keeps working."""

import json

from helpers import ROOT
from released import interface

import relframe as rf

RELEASED = json.loads((ROOT / "tests/data/released-interface.json").read_text())


def breaks(before, now):
    """The ways in which a call that fitted `before` may not fit `now`."""
    old_order, new_order = (
        text.partition(" * ")[0].removesuffix("*").split() for text in (f" {before} ", f" {now} ")
    )
    old, new = (
        {word.rstrip("="): word.endswith("=") for word in text.split()} for text in (before, now)
    )
    moved = [
        word
        for k, word in enumerate(old_order)
        if [word.rstrip("=")] != [w.rstrip("=") for w in new_order[k : k + 1]]
    ]
    return [
        *(f"{word.rstrip('=')} moved" for word in moved),
        *(f"{name} is gone" for name in old if name not in new),
        *(
            f"{name} is required"
            for name in new
            if name[0] != "*" and not new[name] and old.get(name, True)
        ),
    ]


def test_every_released_name_keeps_its_arguments_in_order():
    now = interface()
    assert [name for name in RELEASED if name not in now] == []
    broken = {name: breaks(before, now[name]) for name, before in RELEASED.items() if before}
    assert {name: ways for name, ways in broken.items() if ways} == {}


def test_a_break_is_noticed():
    assert breaks("a b= * c=", "a b= d= * e= c=") == []
    assert breaks("a b= * c=", "a d= b= * c=") == ["b moved"]
    assert breaks("a b= * c=", "a b * d") == ["c is gone", "b is required", "d is required"]


def test_an_estimate_takes_its_cost_under_either_name():
    cost = object()
    assert rf.Estimate(ledger=cost).cost is rf.Estimate(cost=cost).cost is cost
