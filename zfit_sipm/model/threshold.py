"""A threshold on the charge, which keeps an event with the chance Φ(s), s = (q - threshold) / threshold_width.

By parts, the kept probability up to q is Φ(s)·F(q) - ∫φ(s')F(q')ds'. That needs the spectrum's CDF F alone, and holds
for a threshold of any sharpness.
"""

import numpy as np

from .arrays import Array, Params, library
from .interpolation import ORDER, interpolate, stencil

_REACH = 8.0  # widths, beyond which Φ is 0 or 1
_PANELS_PER_WIDTH = 4.0  # of the threshold or of the noise, whichever is narrower
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Threshold:
    """:meth:`integral` needs its integrand at the values ``nodes`` of s, which lie at ``charges``."""

    def __init__(self, params: Params, polarity: int) -> None:
        xp = library(params["gain"])
        self._centre, self._width = params["threshold"], polarity * params["threshold_width"]
        sharpness = xp.maximum(params["threshold_width"] / params["pedestal_sigma"], 1.0)
        self._density = xp.stop_gradient(xp.ceil(_PANELS_PER_WIDTH * sharpness))
        panels = xp.count_up(2 * _REACH * self._density + 2 * ORDER) - ORDER
        self.nodes = xp.reshape((panels[:, None] + (_NODES + 1) / 2) / self._density - _REACH, [-1])
        self.charges = self._centre + self._width * self.nodes

    def _reduced(self, charge: Array) -> Array:
        xp = library(self._width)
        # Infinite charges would make gradients NaN.
        low, high = (xp.stop_gradient(self._centre + side * _REACH * xp.abs(self._width)) for side in (-1, 1))
        return (xp.clip(charge, low, high) - self._centre) / self._width

    def efficiency(self, charge: Array) -> Array:
        return library(self._width).ndtr(self._reduced(charge))

    def integral(self, integrand: Array, charge: Array) -> Array:
        """∫φ(s)·integrand ds up to each charge, from a row of the integrand for each node."""
        xp = library(self._width)
        bell = xp.exp(-0.5 * self.nodes**2) / (np.sqrt(8 * np.pi) * self._density)
        panels = xp.reshape(integrand * bell[:, None], [-1, len(_NODES), xp.shape(integrand)[1]])
        table = xp.cumsum(xp.sum(panels * _WEIGHTS[:, None], axis=1), axis=0)
        position = (self._reduced(charge) + _REACH) * self._density + (ORDER - 1)
        return interpolate(table, stencil(position, xp.shape(table)[0]))

    def kept(self, at_charges: Array, at_nodes: Array, charge: Array) -> Array:
        """The cumulative probability that passes, from columns of the whole one at the charges and at the nodes."""
        return self.efficiency(charge)[:, None] * at_charges - self.integral(at_nodes, charge)
