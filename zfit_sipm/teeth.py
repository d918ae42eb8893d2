"""The shape of a comb: evenly spaced Gaussians of any heights, with a flat floor in each valley."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

_LEAST_EXPONENT = -100.0  # numbers that underflow are slow


def bell(z: np.ndarray) -> np.ndarray:
    """The standard Gaussian's density."""
    return np.asarray(np.exp(np.maximum(-0.5 * z * z, _LEAST_EXPONENT)) * (2 * np.pi) ** -0.5)


@dataclass(frozen=True, eq=False)
class Teeth:
    """In the orientation of a window.

    Attributes:
        first: The place of the first tooth.
        gain: The distance from one to the next.
        widths: Each tooth's standard deviation.
        heights: Each tooth's events.
        floors: The events spread evenly between each tooth and the next, with edges as blurred as those teeth.
    """

    first: float
    gain: float
    widths: np.ndarray
    heights: np.ndarray
    floors: np.ndarray

    @property
    def places(self) -> np.ndarray:
        return self.first + self.gain * np.arange(len(self.widths))

    def mirrored(self) -> Self:
        return type(self)(-self.places[-1], self.gain, self.widths[::-1], self.heights[::-1], self.floors[::-1])

    def reduced(self, x: np.ndarray) -> np.ndarray:
        """The distance of each x from each tooth, in its widths."""
        return (x[:, None] - self.places) / self.widths

    def shapes(self, edges: np.ndarray) -> np.ndarray:
        """A row for each bin; a column of unit area for each tooth, then for each floor."""
        z = self.reduced(edges)
        below = ndtr(z)
        ramps = self.widths * (z * below + bell(z))
        floors = (ramps[:, :-1] - ramps[:, 1:]) / self.gain
        return np.maximum(np.diff(np.hstack([below, floors]), axis=0), 0.0)

    def peaks(self, edges: np.ndarray) -> np.ndarray:
        """The events in each bin, in a column for each tooth with the floor after it."""
        parts = self.shapes(edges) * np.append(self.heights, self.floors)
        return parts[:, : len(self.widths)] + np.pad(parts[:, len(self.widths) :], ((0, 0), (0, 1)))

    def densities(self, x: np.ndarray) -> np.ndarray:
        """As :meth:`peaks`, for each unit of charge at these places."""
        z = self.reduced(x)
        floors = np.maximum(-np.diff(ndtr(z), axis=1), 0.0) * (self.floors / self.gain)
        return np.asarray(bell(z) * (self.heights / self.widths) + np.pad(floors, ((0, 0), (0, 1))))
