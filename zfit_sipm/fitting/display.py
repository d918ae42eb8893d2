"""A result in words, for terminals, notebooks and reports."""

import math
from html import escape
from typing import TYPE_CHECKING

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


def _rows(result: "FitResult") -> list[tuple[str, str]]:
    """An invalid fit shows only where the first peak is: its other numbers mean nothing."""
    if not result.valid:
        return [
            (name, cell(result, name)) for name in ("pedestal", "pedestal_sigma") if "pedestal_only" in result.flags
        ]
    return [(name, cell(result, name)) for name in result.values | result.limits | result.derived]


def messages(result: "FitResult") -> list[str]:
    """Why there is no fit, and what the reader assumed."""
    return [*filter(None, [result.message]), *result.notes]


def _remarks(result: "FitResult") -> list[str]:
    details = {"at_bound": f" ({', '.join(result.at_bound)})"}
    explained = [f"{flag}{details.get(flag, '')}: {FLAGS[flag].meaning}" for flag in result.flags]
    return [*explained, *messages(result)]


def as_text(result: "FitResult") -> str:
    return "\n".join([headline(result), *(f"  {name:22} {text}" for name, text in _rows(result)), *_remarks(result)])


def as_html(result: "FitResult") -> str:
    body = "".join(f"<tr><th>{name}</th><td>{escape(text)}</td></tr>" for name, text in _rows(result))
    notes = "".join(f"<li>{escape(remark)}</li>" for remark in _remarks(result))
    return f"<p><b>{escape(headline(result))}</b></p><table>{body}</table><ul>{notes}</ul>"
