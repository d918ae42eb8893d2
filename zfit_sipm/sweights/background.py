"""sWeights between the terms of a sum, such as the SiPM spectrum and a background, through hepstats."""

from typing import Any

import numpy as np

from ..errors import DataError, ParameterError, import_extra
from .shapes import row_per_charge

_MOST_STEPS = 2000


def _refitted_yields(densities: np.ndarray) -> np.ndarray:
    """By expectation-maximisation: hepstats needs the yields at the maximum for these very events."""
    yields = np.full(densities.shape[1], len(densities) / densities.shape[1])
    for _ in range(_MOST_STEPS):
        growth = (1 / (densities @ yields)) @ densities
        yields *= growth
        if np.abs(growth - 1).max() < 1e-9:
            return yields
    if np.abs(growth - 1).max() > 1e-3:
        raise DataError("A term of the sum has no events in these charges. Leave it out of the sum.")
    return yields


def component_weights(model: Any, charges: Any) -> Any:
    """sWeights with a column for each term of a fitted ``SumPDF`` or ``BinnedSumPDF``.

    Give all the events that were fitted: the yields are refitted on them, and the model is left as
    it is. Shapes, and charges outside the range, are as in :func:`peak_weights`.
    """
    import zfit

    splot = import_extra("hepstats.splot", "hepstats")
    if not isinstance(model, zfit.pdf.SumPDF | zfit.pdf.BinnedSumPDF):
        raise ParameterError("Give a SumPDF or a BinnedSumPDF. For the peaks of one spectrum use peak_weights.")
    # Binned densities would give wrongly normalised weights.
    shapes = [getattr(pdf, "pdfs", [pdf.to_unbinned()])[0] if pdf.space.is_binned else pdf for pdf in model.pdfs]
    low, high = map(float, np.ravel(model.norm.v1.limits))
    space = zfit.Space(model.obs[0], low, high)

    def weights(inside: np.ndarray) -> np.ndarray:
        if not len(inside):
            raise DataError("No charge lies inside the model's range. Give the events that were fitted.")
        yields = _refitted_yields(np.column_stack([shape.pdf(inside, norm=space) for shape in shapes]))
        terms = [
            zfit.pdf.TruncatedPDF(shape, space, obs=space, norm=space, extended=zfit.Parameter(f"yield_{index}", count))
            for index, (shape, count) in enumerate(zip(shapes, yields, strict=True))
        ]
        return np.column_stack(list(splot.compute_sweights(zfit.pdf.SumPDF(terms), inside).values()))

    return row_per_charge(weights, charges, (low, high))
