"""Reading only some of a run's channels, so that a large one fits in memory and can be spread over workers."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

#: What one channel costs while its events are counted, in finished histograms.
TALLY = 4
_LEAST_IN_A_PIECE = 16  # channels; fewer do not repay opening the file again
_UNEVEN = 1.5  # pieces differ in size by chance


class TooManyError(Exception):
    """A share is to be read in so many pieces instead."""

    def __init__(self, pieces: int) -> None:
        self.pieces = pieces


@dataclass(frozen=True)
class Share:
    """One of ``count`` shares of the channels. Those with the same ``key`` are in the same share, in any file.

    Attributes:
        most: The histograms that may be held at once.
        workers: How many could each take a piece of it.
    """

    index: int = 0
    count: int = 1
    most: float = math.inf
    workers: int = 1
    key: Callable[[str], str] = str

    def holds(self, name: str) -> bool:
        return self.count == 1 or zlib.crc32(self.key(name).encode(errors="replace")) % self.count == self.index

    def check(self, names: list[str], cost: int = 1, seen: float = 1.0) -> None:
        """Ask for pieces if these are too many, or enough for several workers. They are the part ``seen`` of all."""
        size, spread = cost * len(names) / seen / self.most, int(len(names) / seen / _LEAST_IN_A_PIECE)
        pieces = max(math.ceil(_UNEVEN * size) if size > 1 else 0, min(self.workers, spread))
        if pieces > 1 and (pieces := min(pieces, len(set(map(self.key, names))))) > 1:
            raise TooManyError(pieces)

    def pieces(self, count: int) -> list[Self]:
        return [
            replace(self, index=self.index + self.count * piece, count=self.count * count, workers=1)
            for piece in range(count)
        ]
