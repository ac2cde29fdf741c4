"""Whether an analysis that was begun before still asks for the runs that it made then."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence

from ..arrays import Array


class Diverged(Exception):
    """The analysis must start again, and build on the stored runs that it would have passed by."""


class Replay:
    """Follows an analysis through the stored runs, from the point where it began.

    After an edit that its first points do not show, or on a machine that rounds otherwise, it comes
    to ask for a new run while stored ones are left. That start is then given up.

    Attributes
    ----------
    given_up
        How many starts were, for each question.
    """

    def __init__(self) -> None:
        self.given_up: Counter[int] = Counter()
        self._left: set[Hashable] = set()
        self._starts_given_up: set[tuple[int, int]] = set()

    def follow(
        self,
        question: int,
        keys: Sequence[Hashable],
        first: int,
        key_of: Callable[[Array], Hashable],
    ) -> None:
        """`keys` are those of the stored runs, of which this analysis began at the `first`."""
        self._start, self._key_of, self._stored = (question, first), key_of, set(keys)
        # With discrete variables, another start may come to the very same point
        self._left = set() if self._start in self._starts_given_up else set(keys[first:])

    def check(self, rows: Array) -> None:
        """Raises `Diverged` if the analysis must not go on to these rows of arguments."""
        if not self._left:
            return
        keys = set(map(self._key_of, rows))
        self._left -= keys
        if self._left and not keys <= self._stored:
            self._left = set()
            self._starts_given_up.add(self._start)
            self.given_up[self._start[0]] += 1
            raise Diverged
