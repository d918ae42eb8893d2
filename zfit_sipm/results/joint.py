"""What a joint fit returns."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import Any

import numpy as np

from ..knowledge import Knowledge, joint_name
from .flags import ordered
from .result import FitResult


@dataclass(eq=False, repr=False)
class JointResult:
    """The joint fit of several spectra.

    Attributes:
        results: Each spectrum's view of the fit, by label; ``joint[label]`` gives the same.
        values: All parameters. One that is not shared is called ``name[label]``.
        errors: Their standard errors.
        covariance: In the order of ``values``.
        disagreeing: With the flag ``different_gains``, the labels whose own gains are not those of most; or all.
    """

    results: dict[str, FitResult]
    values: dict[str, float]
    errors: dict[str, float]
    covariance: np.ndarray
    chi2: float
    ndf: int
    nll: float
    shared: Collection[str]
    knowledge: Knowledge = field(default_factory=Knowledge)
    disagreeing: tuple[str, ...] = ()

    @property
    def valid(self) -> bool:
        return all(result.valid for result in self.results.values())

    @property
    def flags(self) -> list[str]:
        return ordered({flag for result in self.results.values() for flag in result.flags})

    @property
    def doubts(self) -> dict[str, str]:
        """Those of all spectra, by the names in ``values``."""
        return {
            joint_name(name, label, self.shared): flag
            for label, result in self.results.items()
            for name, flag in result.doubts.items()
            if name in result.values
        }

    @cached_property
    def pdfs(self) -> dict[str, Any]:
        """The fitted, extended zfit PDFs by label. They share their shared parameters."""
        from ..pdf.handover import fitted_pdfs

        return fitted_pdfs(self.results, self.knowledge, self.shared)

    def to_zfit(self) -> Any:
        """A ``zfit.result.FitResult`` of the sum of the spectra's losses."""
        from ..pdf.handover import zfit_result

        return zfit_result(self.results, self.pdfs, self.knowledge)

    def __getitem__(self, label: Any) -> FitResult:
        return self.results[str(label)]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "pdfs"}

    def _headline(self) -> str:
        shared = ", ".join(name for name in self.values if name in self.shared)
        return f"Joint fit, χ²/ndf = {self.chi2:.1f}/{self.ndf}, sharing {shared}"

    def __repr__(self) -> str:
        return "\n\n".join([self._headline(), *map(repr, self.results.values())])

    def _repr_html_(self) -> str:
        return f"<p>{escape(self._headline())}</p>" + "".join(result._repr_html_() for result in self.results.values())
