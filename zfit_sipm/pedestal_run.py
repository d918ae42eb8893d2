"""A spectrum that was measured with the light off, as the shape of the noise and the dark pulses."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.special import ndtr, xlogy

from .algebra import poisson_sizes
from .errors import DataError

if TYPE_CHECKING:
    from .window import Window

_FEWEST_EVENTS = 300
_KERNELS = (0.85, 0.6, 0.42, 0.3, 0.2)  # in widths of the run's peak
_MOST_GAUSSIANS = 400
_HALF_OF_A_GAUSSIAN = 1.349  # standard deviations, which hold half its events


@dataclass(frozen=True)
class PedestalRun:
    """The run as a sum of equally wide Gaussians, which has a smooth and positive Fourier inverse.

    Attributes:
        centre: The middle of the densest half of the events. The model moves it to ``pedestal``.
        width: That of a Gaussian with as dense a half. The model stretches it to ``pedestal_sigma``.
        kernel: Each Gaussian's standard deviation, in units of ``width``.
        offsets: Their distances from ``centre`` in the same unit, along the file's own axis.
        weights: Their shares of the events.
        events: The run's effective events.
    """

    centre: float
    width: float
    kernel: float
    offsets: tuple[float, ...]
    weights: tuple[float, ...]
    events: float

    @classmethod
    def from_window(cls, window: "Window") -> Self:
        """With the widest Gaussians that follow the bins, so that they smooth chance and nothing else."""
        if window.events < _FEWEST_EVENTS:
            raise DataError(f"The pedestal run has {window.events:.0f} events. Give one with {_FEWEST_EVENTS} or more.")
        lower = np.linspace(0.001, 0.499, 250)
        low, high = window.quantiles(lower), window.quantiles(lower + 0.5)
        densest = np.argmin(high - low)
        centre, width = (low + high)[densest] / 2, (high - low)[densest] / _HALF_OF_A_GAUSSIAN
        reach = _MOST_GAUSSIANS * _KERNELS[0] * width
        first, stop = window.bulk()
        ends = np.clip(window.edges[[first, stop]] + [-3 * width, 3 * width], centre - reach, centre + reach)
        window = window.between(*ends).joined(_KERNELS[-1] * width)
        counts, edges = window.counts / window.weight, (window.edges - centre) / width

        best, least = None, np.inf
        for kernel in _KERNELS:
            offsets = kernel * np.arange(np.ceil(edges[0] / kernel), edges[-1] / kernel)
            if best and (len(offsets) > _MOST_GAUSSIANS or kernel * width < window.bin_width / 3):
                break
            shapes = np.diff(ndtr((edges[:, None] - offsets) / kernel), axis=0)
            sizes, expected = poisson_sizes(shapes, counts, 0.1 / len(counts))
            kept = sizes > 0
            # Akaike's criterion
            score = np.sum(expected - counts + xlogy(counts, counts / expected)) + np.count_nonzero(kept)
            if score >= least:
                break
            parts = tuple(offsets[kept].tolist()), tuple((sizes[kept] / sizes.sum()).tolist())
            best, least = cls(float(centre), float(width), kernel, *parts, window.events), score
        assert best is not None
        return best

    @classmethod
    def from_fields(cls, fields: dict) -> Self:
        """From what ``vars`` gave, after a way through JSON."""
        return cls(**fields | {name: tuple(fields[name]) for name in ("offsets", "weights")})

    def resampled(self, rng: np.random.Generator) -> Self:
        """As another run with as many events might have come out."""
        counts = rng.poisson(self.events * np.array(self.weights))
        offsets = rng.normal(self.offsets, self.kernel / np.sqrt(counts + 1))
        return replace(self, offsets=tuple(offsets.tolist()), weights=tuple((counts / counts.sum()).tolist()))
