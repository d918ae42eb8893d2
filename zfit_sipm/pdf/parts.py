"""Parts of the spectrum as PDFs of their own. Each takes the arguments of :class:`SiPMCharge`."""

from typing import Any

import tensorflow as tf
import zfit

from ..errors import ParameterError
from ..model import Spectrum
from ..model.arrays.on_tensorflow import Tensor
from ..model.peaks import peak_chance, peak_options
from ..parameters import LIGHT
from .binned import limits_of
from .charge import SiPMCharge, model_values


class SiPMPeak(SiPMCharge):
    """The charge of exactly ``n`` prompt avalanches: cf = g₀ · f_eff(ω)ⁿ · exp(μ_d(d₁ - 1)).

    ``mean_pe`` has no effect on its shape, and ``crosstalk`` only through dark clusters.
    """

    def __init__(self, n: int, *args: Any, **kwargs: Any) -> None:
        self.n = n
        super().__init__(*args, **kwargs)

    def _part(self) -> dict[str, Any]:
        return {"avalanches": self.n}

    def _part_arguments(self) -> dict[str, Any]:
        return {"n": self.n}


class SiPMRest(SiPMCharge):
    """The charge of ``n`` or more prompt avalanches: cf = g₀ · D · Σ_{k≥n} p_k f_eff(ω)ᵏ / Σ_{k≥n} p_k.

    With ``self_triggered``, p_k are the chances of :class:`SiPMSelfTriggered`.
    """

    def __init__(self, n: int, *args: Any, self_triggered: bool = False, **kwargs: Any) -> None:
        self.n, self.self_triggered = n, self_triggered
        super().__init__(*args, **kwargs)

    def _part(self) -> dict[str, Any]:
        return {"at_least": self.n, "self_triggered": self.self_triggered}

    def _part_arguments(self) -> dict[str, Any]:
        return {"n": self.n, "self_triggered": self.self_triggered}


class SiPMSelfTriggered(SiPMCharge):
    """A spectrum in which one photoelectron fired the trigger: the cf of SiPMCharge times T(f_eff(ω)).

    There is no pedestal peak. Let ``obs`` start above the trigger's threshold.
    """

    def _part(self) -> dict[str, Any]:
        return {"self_triggered": True}


class SiPMCluster(SiPMSelfTriggered):
    """One photoelectron with its cross-talk and afterpulses, and the noise: cf = g₀ · T(f_eff(ω))."""

    _WITHOUT = LIGHT


class SiPMDark(SiPMCharge):
    """The spectrum of a randomly opened gate without light: cf = g₀ · exp(μ_d(d₁(ω) - 1))."""

    _WITHOUT = LIGHT


def components(pdf: SiPMCharge, peaks: int = 3) -> list[SiPMCharge]:
    """The peaks of 0 … ``peaks``-1 prompt avalanches and the rest, as extended PDFs that add up to ``pdf``.

    Their yields follow the parameters. They sum to the yield of ``pdf``, or to 1 if it has none.
    """
    if isinstance(pdf, SiPMPeak | SiPMRest) or not isinstance(pdf, SiPMCharge):
        raise ParameterError(f"{pdf.name} has no components. Give the whole spectrum.")
    parts: list[SiPMCharge] = []
    for index, options in enumerate(peak_options(pdf.options, peaks)):

        def part_yield(params: dict[str, Any], options: Any = options) -> Tensor:
            shape = model_values({name: params[name] for name in pdf.params})
            spectra = [Spectrum(shape, one) for one in (options, pdf.options)]
            inside = [one.acceptance * one.bin_probabilities(limits_of(pdf.norm))[0] for one in spectra]
            share = peak_chance(shape, options) * inside[0] / inside[1]
            return share * tf.reshape(params["yield"], []) if pdf.is_extended else share

        name = f"{pdf.name}_{index if index < peaks else 'rest'}"
        inputs = pdf.params | ({"yield": pdf.get_yield()} if pdf.is_extended else {})
        arguments = pdf.arguments() | {"name": name}
        arguments["extended"] = zfit.ComposedParameter(f"{name}_yield", part_yield, params=inputs)
        if index < peaks:
            parts.append(SiPMPeak(index, **arguments))
        else:
            parts.append(SiPMRest(peaks, self_triggered=pdf.options.self_triggered, **arguments))
    return parts
