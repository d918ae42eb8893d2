"""Finding the sums that are being evaluated. zfit gives a PDF no other way to learn what it is added to."""

import traceback
from collections.abc import Iterator
from typing import Any

import zfit


def _terms(model: Any) -> Iterator[Any]:
    if isinstance(model, zfit.pdf.SumPDF):
        for member in model.pdfs:
            yield from _terms(member)
    else:
        yield model


def added_to(model: Any) -> list[Any]:
    """All terms of the sums on the call stack that have this PDF as a term."""
    owners = (
        frame.f_locals.get("self") for frame, _ in traceback.walk_stack(None) if "zfit" in frame.f_code.co_filename
    )
    sums = (list(_terms(owner)) for owner in owners if isinstance(owner, zfit.pdf.SumPDF))
    return [term for terms in sums if any(one is model for one in terms) for term in terms]
