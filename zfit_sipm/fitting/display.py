"""A result made ready to be shown: in words for terminals and notebooks, and as curves for figures."""

import math
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from .flags import FLAGS

if TYPE_CHECKING:
    from .result import FitResult


def with_error(value: float, error: float) -> str:
    """The value to the error's second digit."""
    if not 0 < error < math.inf:
        return f"{value:.6g}"
    size = max(abs(value), error)
    exponent = 0 if 1e-4 <= size < 1e6 else math.floor(math.log10(size))
    value, error = value / 10.0**exponent, error / 10.0**exponent
    digits = min(max(1 - math.floor(math.log10(error)), 0), 9)
    text = f"{value:.{digits}f} ± {error:.{digits}f}"
    return f"({text})e{exponent}" if exponent else text


def cell(result: "FitResult", name: str) -> str:
    """A parameter as it should be quoted: with its error, as an upper limit, or not at all."""
    if name in result.limits:
        return f"< {result.limits[name]:.2g}"
    if name in result.derived:
        return with_error(result.derived[name], result.derived_errors[name])
    return with_error(result.values[name], result.errors[name]) if name in result.values else ""


def headline(result: "FitResult") -> str:
    verdict = "valid" if result.valid else "NOT VALID"
    fit = f", model {result.model}, χ²/ndf = {result.chi2:.1f}/{result.ndf}" if result.values else ""
    return f"{result.channel or 'SiPM fit'}: {verdict}{fit}"


def rows(result: "FitResult") -> list[tuple[str, str]]:
    """An invalid fit shows only where the first peak is: its other numbers mean nothing."""
    if not result.valid:
        return [
            (name, cell(result, name)) for name in ("pedestal", "pedestal_sigma") if "pedestal_only" in result.flags
        ]
    return [(name, cell(result, name)) for name in result.values | result.limits | result.derived]


def remarks(result: "FitResult") -> list[str]:
    details = {"at_bound": f" ({', '.join(result.at_bound)})"}
    explained = [f"{flag}{details.get(flag, '')}: {FLAGS[flag].meaning}" for flag in result.flags]
    return [*explained, *filter(None, [result.message]), *result.notes]


def as_text(result: "FitResult") -> str:
    return "\n".join([headline(result), *(f"  {name:22} {text}" for name, text in rows(result)), *remarks(result)])


def as_html(result: "FitResult") -> str:
    body = "".join(f"<tr><th>{name}</th><td>{escape(text)}</td></tr>" for name, text in rows(result))
    notes = "".join(f"<li>{escape(remark)}</li>" for remark in remarks(result))
    return f"<p><b>{escape(headline(result))}</b></p><table>{body}</table><ul>{notes}</ul>"


def coarse_view(result: "FitResult", most_bins: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Edges, counts, fit and pulls where the events are. Bins that were left out are NaN."""
    bins, expected = result.bins, result.expected()
    first, stop = bins.bulk(tail=1e-5)
    margin = (stop - first) // 40 + 1
    first, stop = max(first - margin, 0), min(stop + margin, len(expected))
    group = math.ceil((stop - first) / most_bins)
    cuts = np.arange(first, stop + 1, group)
    joined = bins.regrouped(cuts)
    counts = np.where(joined.used, joined.counts, np.nan)
    expected = np.add.reduceat(expected[: cuts[-1]], cuts[:-1])
    # Anscombe's residual stays near a unit Gaussian down to a few events a bin.
    seen, wanted = counts / bins.weight, np.maximum(expected / bins.weight, 1e-3)
    return joined.edges, counts, expected, 1.5 * (seen ** (2 / 3) - wanted ** (2 / 3)) / wanted ** (1 / 6)
