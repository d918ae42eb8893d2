"""What a fit returns."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from ..channel import Channel
from ..errors import DataError
from ..gate import Gate
from ..knowledge import Knowledge
from ..model.moments import crosstalk_probability
from ..model.spectrum import Distribution, Spectrum
from ..parameters import Options
from ..teeth import Teeth
from ..window import Window
from . import display
from .derived import INPUTS
from .flags import FLAGS, ordered
from .table import Trial, as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROUGH = 0.05  # the gain's relative error


class FittedValues(dict[str, float]):
    """Parameters by name. They remember the fit's options and doubts, so that ``ChargeResponse`` can follow them."""

    options: Options
    doubts: Mapping[str, str] = MappingProxyType({})


@dataclass(eq=False, repr=False)
class FitResult:
    """The fit of one spectrum. Use its gain only if :attr:`valid`, and no number that is in ``doubts``.

    Attributes:
        model: The chosen model's name, which ``fit`` accepts as ``model``.
        flags: Short fixed words for all that is wrong or unusual.
        values: The parameters by name, in the file's own units.
        errors: Their standard errors; 0 for a fixed parameter.
        covariance: In the order of ``values``.
        limits: 95 % upper limits on the effects that were not seen.
        at_bound: The parameters that stopped at a bound.
        derived: Quantities such as the cross-talk probability; ``derived_errors`` has their errors.
        chi2: Pearson's χ², with bins merged until each expects five events.
        nll: -ln L of the Poisson likelihood, factorials included.
        bic: The BIC of each model that was fitted.
        gate: The gate that was given, or None.
        options: The gate that was used, the polarity and the like.
        window: The bins that were fitted.
        notes: What the reader assumed or left out.
        channel: Its name, which is a :class:`zfit_sipm.Channel`.
        message: Why there is no fit, if there is none.
        doubts: Each value or derived quantity that must not be used, with the flag that says why.
        assumptions: What the numbers rest on that this spectrum cannot check.
        slices: If the result is flagged ``unstable``: ``gain``, ``pedestal`` and their ``_error`` along the run.
        teeth: Of the model ``"comb"``: each peak's place, width and events.
        table: The explanations of the spectrum that were tried, the chosen one first; see :meth:`show_table`.
        traces: For a spectrum from waveforms, what :func:`zfit_sipm.plot.plot_traces` draws.
        integration: For a spectrum from waveforms, the ``window``, ``baseline``, ``polarity`` and ``level``, and the
            sample at which the pulse has its ``edge``.
        staircase: In place of ``window``: a staircase's ``thresholds``, ``rates``, ``errors`` and ``expected`` rates.
        axis_label: That of the histogram.
        conditions: In a scan or a joint calibration: the ``sensor``, ``bias``, ``temperature`` and ``light``.
    """

    model: str = ""
    flags: list[str] = field(default_factory=list)
    values: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    covariance: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    limits: dict[str, float] = field(default_factory=dict)
    at_bound: list[str] = field(default_factory=list)
    derived: dict[str, float] = field(default_factory=dict)
    derived_errors: dict[str, float] = field(default_factory=dict)
    chi2: float = 0.0
    ndf: int = 0
    nll: float = 0.0
    bic: dict[str, float] = field(default_factory=dict)
    gate: Gate | None = None
    options: Options = field(default_factory=Options)
    knowledge: Knowledge = field(default_factory=Knowledge)
    window: Window | None = None
    notes: list[str] = field(default_factory=list)
    message: str = ""
    file: str = ""
    channel: str = ""
    doubts: dict[str, str] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    slices: dict[str, list[float]] = field(default_factory=dict)
    teeth: Teeth | None = None
    traces: dict[str, Any] = field(default_factory=dict)
    integration: dict[str, Any] = field(default_factory=dict)
    axis_label: str = ""
    conditions: dict[str, Any] = field(default_factory=dict)
    table: list[Trial] = field(default_factory=list)
    staircase: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.values, self.channel = FittedValues(self.values), Channel.of(self.channel, self.file)
        self.values.options, self.values.doubts = self.options, self.doubts

    def add_flags(self, *groups: Iterable[str]) -> None:
        self.flags = ordered(set(self.flags).union(*groups))

    def settle_doubts(self) -> None:
        """Pass the doubts on to the derived quantities and to the flags. Of an invalid fit every number is doubted."""
        doubts = {name: self.doubts[name] for name in self.values | self.derived if name in self.doubts}
        for name in self.derived:
            is_counted = name == "dark_count_rate" and {"single_pulses", "dark_mismatch"} & set(self.flags)
            if not is_counted and (reasons := [doubts[source] for source in INPUTS.get(name, ()) if source in doubts]):
                doubts[name] = reasons[0]
        if not self.valid:
            # A lone peak that the model describes still has a place and a width.
            kept = {"pedestal", "pedestal_sigma"} - doubts.keys() if "pedestal_only" in self.flags else set()
            reason = next(flag for flag in self.flags if FLAGS[flag].spoils_gain)
            doubts = {name: reason for name in self.values | self.derived if name not in kept}
        elif self.errors.get("gain", 0.0) > _ROUGH * self.values.get("gain", 0.0):
            self.add_flags({"rough_gain"})
        self.add_flags(doubts.values())
        self.doubts = doubts
        self.__post_init__()

    def doubt_by_flags(self) -> None:
        """For a result that was stored without doubts: those that its flags stood for."""
        self.doubts = {name: "at_bound" for name in self.at_bound if name not in self.limits}
        if "uncertain_numbering" in self.flags:
            self.doubts |= dict.fromkeys(("pedestal", "mean_pe", "crosstalk"), "uncertain_numbering")
        flags = self.flags
        self.settle_doubts()
        self.flags = flags

    @property
    def valid(self) -> bool:
        """Whether the gain can be used. A good gain from an imperfect fit is valid and flagged."""
        return not any(FLAGS[flag].spoils_gain for flag in self.flags)

    @property
    def upper_limits(self) -> dict[str, float]:
        """``limits``, with those that follow for the cross-talk probability and the dark-count rate."""
        found = dict(self.limits)
        if "crosstalk" in found:
            found["crosstalk_probability"] = crosstalk_probability(found["crosstalk"], self.options.neighbours)
        if "mean_dark" in found and self.gate and "dark_count_rate" not in found:
            per_pulse = 1e9 / self.gate.window
            # A rate that was counted in the traces stands by itself.
            if math.isclose(self.derived.get("dark_count_rate", 0), self.values.get("mean_dark", 0) * per_pulse):
                found["dark_count_rate"] = found["mean_dark"] * per_pulse
        return found

    @property
    def polarity(self) -> int:
        return self.options.polarity

    @property
    def correlation(self) -> np.ndarray:
        """In the order of ``values``, with zeros for fixed parameters."""
        errors = np.sqrt(np.diag(self.covariance))
        errors = np.where(errors > 0, errors, np.inf)
        return np.asarray(self.covariance / np.outer(errors, errors))

    @property
    def reduced_chi2(self) -> float:
        """χ²/ndf."""
        return self.chi2 / max(self.ndf, 1)

    def _refuse_a_staircase(self) -> None:
        if self.staircase:
            raise DataError("A staircase has no bins, no PDF and no weights. Its points are in result.staircase.")

    def fitted_window(self) -> Window:
        """:attr:`window`, or a DataError that says why there was no fit."""
        self._refuse_a_staircase()
        if self.window is None:
            raise DataError(f"There is no fit of {self.channel or 'this spectrum'}: {self.message}")
        return self.window

    @property
    def bins(self) -> Window:
        """The fitted bins with finite edges, in rising order of the file's own charge."""
        window = self.fitted_window()
        return window.regrouped(np.flatnonzero(np.isfinite(window.edges))).oriented(1)

    @property
    def range(self) -> tuple[float, float]:
        """The outer edges of the fitted bins."""
        edges = self.bins.edges
        return float(edges[0]), float(edges[-1])

    @property
    def events(self) -> float:
        """The fitted yield, which equals the events in the fitted bins."""
        return self.window.total if self.window else 0.0

    def require_physical(self) -> None:
        """Refuse a result that has the comb alone."""
        self._refuse_a_staircase()
        if self.teeth is not None:
            raise DataError(
                f"The fit of {self.channel or 'this spectrum'} is a comb, with no law for the peaks' heights. "
                "For a response, name a physical model."
            )

    @property
    def gaussian_teeth(self) -> Teeth | None:
        """The shape of a comb that was stored in format 2, which has no model of the charge."""
        return None if self.options.heights else self.teeth

    def require_model(self) -> None:
        """Refuse such a comb."""
        self._refuse_a_staircase()
        if self.gaussian_teeth is not None:
            raise DataError("This stored comb is a sum of Gaussians, and has no PDF. Fit the spectrum again.")

    def show_table(self) -> None:
        """Print what was tried, by how much each explanation lost, and what it would have given."""
        print(as_text(self.table))

    def spectrum(self, **options: Any) -> Spectrum:
        """The fitted model, or with ``avalanches=n`` one of its peaks."""
        self.require_model()
        return Spectrum(self.values, **(vars(self.options) | options))

    def chances(self, edges: Any) -> np.ndarray:
        """The fitted model's probability between these rising edges."""
        if (teeth := self.gaussian_teeth) is not None:
            side = self.polarity
            counts = teeth.peaks(side * np.asarray(edges, dtype=float)[::side]).sum(axis=1)[::side]
            return np.asarray(counts / (teeth.heights.sum() + teeth.floors.sum()))
        return np.asarray(Distribution(self.values, self.options).bin_probabilities(edges))

    def expected(self) -> np.ndarray:
        """The fitted counts in :attr:`bins`, those that were left out included."""
        bins = self.bins
        chances = self.chances(bins.edges)
        return np.asarray(chances * (bins.total / chances[bins.used].sum()))

    def plot(self, path: Any = None, *, log: bool = True, ax: Any = None) -> "Figure":
        """Draw data, fit, the peaks and the pulls; see :func:`zfit_sipm.plot.plot_fit`."""
        from ..plot import plot_fit

        return plot_fit(self, path, log=log, ax=ax)

    def plot_correlation(self, path: Any = None, *, ax: Any = None) -> "Figure":
        """Draw the correlation matrix, and save the figure if there is a ``path``."""
        from ..plot import plot_correlation

        return plot_correlation(self, path, ax=ax)

    @cached_property
    def pdf(self) -> Any:
        """The fitted, extended zfit PDF on the fitted range. Its parameters are in ``pdf.params``."""
        from ..pdf.handover import fitted_pdfs

        return fitted_pdfs({"": self}, self.knowledge)[""]

    def parameters(self, label: str = "") -> dict[str, Any]:
        """New zfit parameters for a model of your own, with starts, limits and step sizes from this fit.

        The keys are the arguments of ``pdf.SiPMCharge``, with the yield as ``extended``. The parameters' names end
        in ``_label``, if there is one. All float that were fitted, also those that stopped at a bound.
        """
        from ..pdf.handover import start_parameters

        return start_parameters(self, label)

    def to_zfit(self) -> Any:
        """A ``zfit.result.FitResult`` of :attr:`pdf`, for profile errors and hepstats."""
        from ..pdf.handover import zfit_result

        return zfit_result({"": self}, {"": self.pdf}, self.knowledge)

    def sweights(self, charges: Any, peaks: int = 3) -> Any:
        """sWeights, a row an event, for 0 … peaks-1 prompt avalanches and a last column for the rest.

        See :func:`zfit_sipm.sweights.peak_weights`.
        """
        from ..sweights import peak_weights

        return peak_weights(self, charges, peaks)

    def posteriors(self, charges: Any, peaks: int = 3) -> Any:
        """Each event's probabilities of 0 … peaks-1 prompt avalanches, and of more."""
        from ..sweights import posteriors

        return posteriors(self, charges, peaks)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "pdf"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(FitResult()) | state)
        self.channel = Channel.of(self.channel, self.file)
        if "doubts" not in state:
            self.doubt_by_flags()

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)
