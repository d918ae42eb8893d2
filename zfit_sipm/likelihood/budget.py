"""A limit on the work of a fit. It counts operations and not time, so that a result repeats on any machine."""

import math
from dataclasses import dataclass


@dataclass
class Budget:
    """``left`` is in the units of ``Kernel.work``."""

    left: float = math.inf

    @property
    def is_spent(self) -> bool:
        return self.left <= 0
