"""sWeights and posterior probabilities for the number of prompt avalanches."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..errors import DataError, ParameterError
from ..model.inversion import FLOOR
from ..model.peaks import peak_options, weighted_peaks
from ..parameters import Options
from ..results.result import FitResult
from ..teeth import Teeth
from .shapes import row_per_charge

_FURTHER_PEAKS = 8  # resolved inside the rest, so that its make-up cannot bias the last separate peak
_STEPS_PER_SIGMA = 16
_MOST_STEPS = 200_000
_AT_ONCE = 20_000  # charges, each of which takes a row of all teeth
_NEGLIGIBLE = 1e-5  # of all events
_UNSEEN = 1e-9  # of a peak's events inside the range


class _Species(NamedTuple):
    """The peaks' numbers, their densities in columns, and the stretch in which they lie with its finest width."""

    numbers: list[int]
    densities: Callable[[np.ndarray], np.ndarray]
    span: np.ndarray
    width: float


def _of_model(params: Any, options: Options, resolved: int, limits: tuple[float, float]) -> _Species:
    parts = {
        n: (chance, spectrum)
        for n, (chance, spectrum) in weighted_peaks(params, options, resolved).items()
        if spectrum.bin_probabilities(limits)[0] > _UNSEEN
    }
    if not parts:
        raise DataError("The spectrum has no events inside its range. Check the parameters.")
    reach = float(params["gain"]) * max(float(spectrum.grid.period) for _, spectrum in parts.values())

    def densities(charges: np.ndarray) -> np.ndarray:
        return np.column_stack([chance * np.asarray(spectrum.density(charges)) for chance, spectrum in parts.values()])

    span = np.clip(float(params["pedestal"]) + np.array([-reach, reach]), *limits)
    return _Species(list(parts), densities, span, float(params["pedestal_sigma"]))


def _of_comb(result: FitResult, teeth: Teeth, resolved: int) -> _Species:
    """A peak is a tooth with the floor after it. Whatever lies before the pedestal joins that."""
    side = result.polarity
    number = np.clip(np.rint((teeth.places - side * result.values["pedestal"]) / teeth.gain), 0, resolved).astype(int)
    sizes = teeth.heights + np.append(teeth.floors, 0)
    numbers = np.unique(number[sizes > _UNSEEN * sizes.sum()])
    members = (number[:, None] == numbers) / sizes.sum()

    def densities(charges: np.ndarray) -> np.ndarray:
        pieces = np.array_split(side * charges, len(charges) // _AT_ONCE + 1)
        return (
            np.concatenate([teeth.densities(piece) @ members for piece in pieces])
            + FLOOR / teeth.gain * members.T @ sizes
        )

    return _Species(numbers.tolist(), densities, np.array(result.range), float(teeth.widths.min()))


class _Mixture:
    """The peaks of a fitted spectrum on its range."""

    def __init__(self, source: Any, peaks: int, resolved: int) -> None:
        peak_options(Options(), peaks)
        if isinstance(source, FitResult):
            self.limits = source.range
            if not source.valid:
                raise DataError(f"The fit is not valid ({', '.join(source.flags)}), so its peaks mean nothing.")
            teeth = source.gaussian_teeth
            self.species = (
                _of_comb(source, teeth, resolved)
                if teeth
                else _of_model(source.values, source.options, resolved, self.limits)
            )
        else:
            pdf = source.pdfs[0] if len(getattr(source, "pdfs", ())) == 1 else source
            if not hasattr(pdf, "spectrum") or pdf.options.avalanches is not None or pdf.options.at_least:
                raise ParameterError(
                    "Give a fit result, or the PDF of a whole spectrum. For a sum use component_weights."
                )
            low, high = np.ravel(source.norm.v1.limits)
            self.limits = float(low), float(high)
            # Its parameters stay tensors, as a user's own CF expects.
            self.species = _of_model(pdf.spectrum().params, pdf.options, resolved, self.limits)
        #: Adds the peaks beyond the separate ones into the last column.
        self.pooling = np.eye(peaks + 1)[np.minimum(self.species.numbers, peaks)]

    def posteriors(self, charges: np.ndarray) -> np.ndarray:
        densities = self.species.densities(charges)
        return np.asarray(densities / densities.sum(axis=1, keepdims=True))

    def unmixing(self) -> np.ndarray:
        """The matrix from posteriors to sWeights: the inverse of ∫ fᵢfⱼ/f dq, scaled by the peaks' shares."""
        low, high = self.species.span
        steps = int(np.clip(_STEPS_PER_SIGMA * (high - low) / self.species.width, 2000, _MOST_STEPS))
        densities = self.species.densities(low + (high - low) * (np.arange(steps) + 0.5) / steps)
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
