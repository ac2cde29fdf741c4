"""Passing on a symmetry that only some of a sweep's searches could see."""

from collections.abc import Sequence

from ..attempt import Attempt


def share_mirrors(attempts: Sequence[Attempt]) -> None:
    """Give each solution that has no mirrors those of the nearest in the sweep that has.

    A search shows a symmetry only if it starts on it, which a warm one does not. A mirror is
    tested on the model before it counts, so a wrong one costs no more than runs.
    """
    solved = [attempt.solution for attempt in attempts if attempt.solution]
    having = [k for k, solution in enumerate(solved) if solution.mirrors and solution.beta]
    for k, solution in enumerate(solved):
        if having and not solution.mirrors:
            source = solved[min(having, key=lambda j: abs(j - k))]
            solution.mirrors = [u * (solution.beta / source.beta) for u in source.mirrors]
