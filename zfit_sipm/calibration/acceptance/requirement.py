"""Holding each channel to a specification, such as ``gain > 45 && crosstalk < 0.2``."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from ...errors import ParameterError, ReadError
from ...io.columns.arrays import Arrays
from ...io.columns.expressions import Expression
from ...parameters import DOMAIN
from ...results.derived import INPUTS, MEASURED_APART
from ..constants.briefs import Brief, table_of

_OF_THE_FIT = ("events", "chi2", "ndf")
_MOST_QUANTITIES = 10  # each doubles the work
_FLAGS = ("out_of_spec", "spec_undecided")


def _span(briefs: Sequence[Brief], name: str) -> np.ndarray:
    """The rows of the lowest, the likeliest and the highest values."""
    if name in _OF_THE_FIT:
        return np.array([[getattr(brief, name) for brief in briefs]] * 3, dtype=float)
    value, error, limit = table_of(briefs, name)
    return np.where(np.isnan(limit), [value - error, value, value + error], [0 * limit, limit / 2, limit])


class Requirement:
    def __init__(self, text: str) -> None:
        names = dict.fromkeys([*DOMAIN, *INPUTS, *MEASURED_APART, *_OF_THE_FIT], np.ones(1))
        try:
            self._expression = Expression(text, Arrays(names, "results"))
            is_condition = np.asarray(self._expression(names)).dtype.kind == "b"
        except ReadError as error:
            raise ParameterError(f"--require: {error}".replace("no column", "no quantity")) from None
        if not is_condition or len(self._expression.branches) > _MOST_QUANTITIES:
            raise ParameterError(
                f"--require takes a condition on up to {_MOST_QUANTITIES} quantities, such as 'gain > 45 && "
                f"crosstalk < 0.2', and '{text[:60]}' is none."
            )

    def flags(self, briefs: Sequence[Brief]) -> list[str]:
        """Passed or failed holds for every number within one error, or from 0 to an upper limit."""
        spans = {name: _span(briefs, name) for name in self._expression.branches}
        corners = [(1,) * len(spans), *product((0, 2), repeat=len(spans))]
        outcomes = np.array(
            [self._expression({name: spans[name][at] for name, at in zip(spans, own, strict=True)}) for own in corners],
            dtype=float,
        )
        return np.select(
            [(outcomes == 1).all(axis=0), (outcomes == 0).all(axis=0)], ["", _FLAGS[0]], _FLAGS[1]
        ).tolist()

    def mark(self, results: Any, briefs: Sequence[Brief]) -> None:
        """In place of any earlier verdict."""
        for row, flag in enumerate(self.flags(briefs)):
            if flag or set(_FLAGS) & set(briefs[row].flags):
                result = results[row]
                result.flags = [own for own in result.flags if own not in _FLAGS]
                result.add_flags(filter(None, [flag]))
                results[row] = result
