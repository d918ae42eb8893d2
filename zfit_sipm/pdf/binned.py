"""The binned form of the PDFs, and data to go with it."""

from typing import Any

import hist
import numpy as np
import tensorflow as tf
import zfit
from zfit.models.binned_functor import BaseBinnedFunctorPDF

from ..errors import DataError
from ..io.histogram import make_axis
from ..io.memory import as_hist
from ..model.arrays.on_tensorflow import Tensor, real
from ..window import Window


def limits_of(space: Any) -> Tensor:
    return tf.concat([tf.reshape(real(limit), [-1]) for limit in space.v1.limits], axis=0)


def _edges(space: Any) -> np.ndarray:
    return np.asarray(space.binning.edges[0], dtype=float).ravel()


def binned_data(histogram: Any, name: str = "charge") -> Any:
    """zfit data from any histogram, which is checked to hold counts.

    An integer axis, which zfit refuses, gets bins centred on its codes. zfit's likelihoods ignore
    variances, so weighted counts are divided by Σw²/Σw: errors are then right, and the yield counts
    effective events.
    """
    window = Window.from_hist(as_hist(histogram))
    return counts_as_data(window.edges, window.counts / window.weight, name)


def counts_as_data(edges: np.ndarray, counts: np.ndarray, name: str) -> Any:
    axis = make_axis(edges, name=name)
    counted = hist.Hist(axis, storage=hist.storage.Weight(), data=np.column_stack([counts, counts]))
    return zfit.data.BinnedData.from_hist(counted)


class BinnedSiPM(BaseBinnedFunctorPDF):
    """What ``to_binned`` returns: all bin integrals from one FFT. Data with other edges are an error."""

    def __init__(
        self,
        pdf: Any,
        space: Any,
        *,
        extended: Any = None,
        norm: Any = None,
        name: str | None = None,
        label: str | None = None,
    ) -> None:
        if not isinstance(space, zfit.Space):
            space = pdf.space.with_binning(space)
        if not space.is_binned:
            raise DataError("The space has no bins. Give data.space, or zfit.Space(…, binning=…).")
        if space.obs != pdf.obs:
            raise DataError(
                f"The PDF's observable is '{pdf.obs[0]}' and the binning's is '{space.obs[0]}'. Give them one name."
            )
        extended = pdf.get_yield() if extended is None or extended is True else extended
        super().__init__(
            obs=space,
            models=pdf,
            params={},
            extended=extended,
            norm=norm,
            name=name or f"Binned_{pdf.name}",
            label=label or pdf.label,
        )
        self.pdfs = self.models

    def _check_edges(self, space: Any) -> None:
        ours, theirs = _edges(self.space), _edges(space)
        if len(ours) != len(theirs) or not np.allclose(ours, theirs, rtol=0, atol=1e-6 * np.diff(ours).min()):
            raise DataError(
                f"The binning of the data ({len(theirs) - 1} bins from {theirs[0]:g} to {theirs[-1]:g}) is not the "
                f"model's ({len(ours) - 1} bins from {ours[0]:g} to {ours[-1]:g}). Use pdf.to_binned(data.space)."
            )

    @zfit.supports(norm=True)
    def _rel_counts(self, x: Any, norm: Any) -> Tensor:
        if (space := x if isinstance(x, zfit.Space) else x.space).is_binned:  # a spline asks with its unbinned one
            self._check_edges(space)
        spectrum, edges = self.pdfs[0].spectrum(), _edges(self.space)
        chances = spectrum.bin_probabilities(edges)
        if norm is False or not norm.has_limits:
            return chances
        return chances / tf.reduce_sum(chances if norm is self.space else spectrum.bin_probabilities(limits_of(norm)))

    @zfit.supports(norm=True)
    def _counts(self, x: Any, norm: Any) -> Tensor:
        return self._rel_counts(x, norm) * self.get_yield()

    @zfit.supports(norm=False)
    def _integrate(self, limits: Any, norm: Any, options: Any = None) -> Tensor:
        """Of the step function, as for any binned PDF: a bin that is cut counts by its share."""
        edges, (low, high) = _edges(self.space), tf.unstack(limits_of(limits), 2)
        shares = tf.nn.relu(tf.minimum(high, edges[1:]) - tf.maximum(low, edges[:-1])) / np.diff(edges)
        return tf.reduce_sum(shares * self.pdfs[0].spectrum().bin_probabilities(edges), keepdims=True)
