"""A limit on the work of a fit. It counts operations and not time, so that a result repeats on any machine."""

import math
from dataclasses import dataclass


@dataclass
class Budget:
    """``left`` is in the units of ``Kernel.work``. What is spent is also taken from ``whole``."""

    left: float = math.inf
    whole: "Budget | None" = None

    @property
    def is_spent(self) -> bool:
        return self.left <= 0

    def spend(self, work: float) -> None:
        self.left -= work
        if self.whole:
            self.whole.spend(work)

    def part(self, most: float) -> "Budget":
        return Budget(min(most, self.left), self)
