"""sWeights and posterior probabilities for the number of prompt avalanches."""

from typing import Any

import numpy as np

from ..errors import DataError, ParameterError
from ..model.peaks import peak_options, weighted_peaks
from ..results.result import FitResult
from .shapes import row_per_charge

_FURTHER_PEAKS = 8  # resolved inside the rest, so that its make-up cannot bias the last separate peak
_STEPS_PER_SIGMA = 16
_MOST_STEPS = 200_000
_NEGLIGIBLE = 1e-5  # of all events
_UNSEEN = 1e-9  # of a peak's events inside the range


class _Mixture:
    """The peaks of a fitted spectrum on its range."""

    def __init__(self, source: Any, peaks: int, resolved: int) -> None:
        if isinstance(source, FitResult):
            self.limits = source.range
            if not source.valid:
                raise DataError(f"The fit is not valid ({', '.join(source.flags)}), so its peaks mean nothing.")
            self.values, options = source.values, source.options
            params: Any = self.values
        else:
            pdf = source.pdfs[0] if len(getattr(source, "pdfs", ())) == 1 else source
            if not hasattr(pdf, "spectrum") or pdf.options.avalanches is not None or pdf.options.at_least:
                raise ParameterError(
                    "Give a fit result, or the PDF of a whole spectrum. For a sum use component_weights."
                )
            low, high = np.ravel(source.norm.v1.limits)
            self.limits = float(low), float(high)
            self.values, options = ({name: float(param.value()) for name, param in pdf.params.items()}, pdf.options)
            params = pdf.spectrum().params  # tensors, as a user's own CF expects
        peak_options(options, peaks)
        self.parts = {
            n: (chance, spectrum)
            for n, (chance, spectrum) in weighted_peaks(params, options, resolved).items()
            if spectrum.bin_probabilities(self.limits)[0] > _UNSEEN
        }
        if not self.parts:
            raise DataError("The spectrum has no events inside its range. Check the parameters.")
        #: Adds the peaks beyond the separate ones into the last column.
        self.pooling = np.eye(peaks + 1)[np.minimum(list(self.parts), peaks)]

    def densities(self, charges: np.ndarray) -> np.ndarray:
        return np.column_stack(
            [chance * np.asarray(spectrum.density(charges)) for chance, spectrum in self.parts.values()]
        )

    def posteriors(self, charges: np.ndarray) -> np.ndarray:
        densities = self.densities(charges)
        return np.asarray(densities / densities.sum(axis=1, keepdims=True))

    def unmixing(self) -> np.ndarray:
        """The matrix from posteriors to sWeights: the inverse of ∫ fᵢfⱼ/f dq, scaled by the peaks' shares."""
        values = self.values
        reach = values["gain"] * max(float(spectrum.grid.period) for _, spectrum in self.parts.values())
        low, high = np.clip(values["pedestal"] + np.array([-reach, reach]), *self.limits)
        steps = int(np.clip(_STEPS_PER_SIGMA * (high - low) / values["pedestal_sigma"], 2000, _MOST_STEPS))
        densities = self.densities(low + (high - low) * (np.arange(steps) + 0.5) / steps)
        # Far peaks that hardly reach into the range join the one before: resolving them would only add noise.
        shares = densities.sum(axis=0) / densities.sum()
        starts_species = (np.cumsum(shares[::-1])[::-1] > _NEGLIGIBLE) | np.append(
            True, np.diff(self.pooling, axis=0).any(axis=1)
        )
        joining = np.eye(starts_species.sum())[np.cumsum(starts_species) - 1]
        densities = densities @ joining
        root = np.sqrt(densities.sum(axis=0))
        scaled = densities / root / np.sqrt(densities.sum(axis=1, keepdims=True))
        # The eigenvalues lie from 0 to 1; a tiny one belongs to far peaks that the charge cannot tell apart.
        inverse = np.linalg.pinv(scaled.T @ scaled, rcond=1e-10, hermitian=True) * root / root[:, None]
        return np.asarray(joining @ inverse @ self.pooling[starts_species])


def peak_weights(source: Any, charges: Any, peaks: int = 3) -> Any:
    """sWeights for 0 … ``peaks``-1 prompt avalanches, and in a last column for all the rest.

    A histogram of another variable, filled with one column, estimates that variable's distribution
    in those events, provided that within one peak it does not depend on the charge. The weights are a
    function of the charge alone, so a sample can be weighted in pieces.

    Args:
        source: A result of ``fit``, or a fitted SiPM PDF, binned or not.
        charges: A NumPy or awkward array of any shape.
        peaks: The number of separate peaks.

    Returns:
        An array like ``charges`` with one more axis, of length ``peaks + 1``. Each row sums to 1, but a
        charge that is NaN or outside the fitted range gets zeros.
    """
    mixture = _Mixture(source, peaks, peaks + _FURTHER_PEAKS)
    matrix = mixture.unmixing()
    return row_per_charge(lambda inside: mixture.posteriors(inside) @ matrix, charges, mixture.limits)


def posteriors(source: Any, charges: Any, peaks: int = 3) -> Any:
    """Each event's probabilities of 0 … ``peaks``-1 prompt avalanches and of more; never negative.

    Arguments and shapes are those of :func:`peak_weights`. As weights they leave some of each peak's
    neighbours in, which sWeights subtract.
    """
    mixture = _Mixture(source, peaks, peaks)
    return row_per_charge(lambda inside: mixture.posteriors(inside) @ mixture.pooling, charges, mixture.limits)
