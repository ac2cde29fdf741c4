"""The latest points and their responses, so that no method pays twice for one."""

import hashlib
from collections import OrderedDict

from ..arrays import Array

LARGEST_BATCH = 1024  # larger batches are samples, which never come again
MOST_POINTS = 100_000
MOST_NUMBERS = 10_000_000  # of responses: 80 MB


class Cache:
    """Rows of responses by their point. When it is full, the oldest go."""

    def __init__(self) -> None:
        self._rows: OrderedDict[bytes, Array] = OrderedDict()

    def find(self, keys: list[bytes]) -> dict[bytes, Array]:
        return {key: self._rows[key] for key in keys if key in self._rows}

    def add(self, keys: list[bytes], values: Array) -> None:
        self._rows.update(zip(keys, values.copy(), strict=True))
        room = min(MOST_POINTS, MOST_NUMBERS // values.shape[1])
        while len(self._rows) > room:
            self._rows.popitem(last=False)


def key_of(point: Array) -> bytes:
    data = (point + 0.0).tobytes()  # adding 0 turns -0.0 into 0.0
    return data if len(data) <= 128 else hashlib.blake2b(data, digest_size=20).digest()
