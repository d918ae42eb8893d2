"""A limit on the work of a fit. It counts operations and not time, so that a result repeats on any machine."""

import math
from dataclasses import dataclass

# The costs of one evaluation, in milliseconds on the machine of the manual's figures.
_PER_CALL = 0.7
_PER_BIN = 3e-5  # for each parameter, as are the next two
_PER_MODE = 1.5e-4
_PER_MODE_OF_CLUSTERS = 7e-4


@dataclass
class Budget:
    left: float = math.inf

    @property
    def is_spent(self) -> bool:
        return self.left <= 0

    def charge(self, parameters: int, bins: int, modes: float, clusters: bool) -> None:
        per_mode = _PER_MODE_OF_CLUSTERS if clusters else _PER_MODE
        self.left -= _PER_CALL * (1 + clusters) + parameters * (bins * _PER_BIN + modes * per_mode)
