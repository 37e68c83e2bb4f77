"""Many microphones' readings as one array, which costs a fraction of an array for each."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray


class Rows(Mapping[str, NDArray[np.float64]]):
    __slots__ = ("_numbers", "block", "ids")

    def __init__(self, ids: tuple[str, ...], block: NDArray[np.float64]) -> None:
        self.ids, self._numbers = _numbered(ids)
        self.block = block

    @staticmethod
    def of(readings: Mapping[str, NDArray[np.float64]]) -> "Rows":
        if type(readings) is Rows:
            return readings
        return Rows(tuple(readings), np.array(list(readings.values())))

    def only(self, ids: tuple[str, ...]) -> NDArray[np.float64]:
        return self.block if ids == self.ids else self.block[[self._numbers[mic] for mic in ids]]

    def __getitem__(self, mic: str) -> NDArray[np.float64]:
        return self.block[self._numbers[mic]]

    def __contains__(self, mic: object) -> bool:
        return mic in self._numbers

    def __iter__(self) -> Iterator[str]:
        return iter(self.ids)

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return repr(dict(self))


@lru_cache(maxsize=1024)
def _numbered(ids: tuple[str, ...]) -> tuple[tuple[str, ...], dict[str, int]]:
    """Shared by all the frames of a node."""
    return ids, {mic: number for number, mic in enumerate(ids)}
