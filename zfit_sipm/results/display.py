"""A result in words, for terminals, notebooks and reports."""

import math
from collections.abc import Sequence
from html import escape
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from ..errors import printable
from .flags import FLAGS

if TYPE_CHECKING:
    from .result import FitResult


_UNITS = {
    "rate_at_threshold": " Hz",
    "dark_count_rate": " Hz",
    "afterpulse_time": " ns",
    "recovery_time": " ns",
    "gain_electrons": " e",
}
_UNITS |= dict.fromkeys(("pulse_rise_time", "pulse_decay_time", "slow_afterpulse_time"), " ns")
LIMITS_REMARK = "A value after < is a 95 % upper limit on an effect that was not seen."
DOUBTS_REMARK = "A value after ? must not be used; a flag says why."


def with_error(value: float, error: float) -> str:
    """The value to the error's second digit."""
    if not 0 < error < math.inf:
        return f"{value:.6g}"
    size = max(abs(value), error)
    is_short = size < 1e6 and error < 100 and (size >= 0.01 or error >= 1e-5)
    exponent = 0 if is_short else math.floor(math.log10(size))
    value, error = value / 10.0**exponent, error / 10.0**exponent
    digits = min(max(1 - math.floor(math.log10(error)), 0), 9)
    text = f"{value:z.{digits}f} ± {error:.{digits}f}"
    return f"({text})e{exponent}" if exponent else text


def cell(result: "FitResult", name: str) -> str:
    """A parameter as it should be quoted: with its error, as an upper limit, as doubted, or not at all."""
    if name in result.doubts:
        return f"? {(result.values | result.derived)[name]:z.3g}"
    if name in (limits := result.upper_limits):
        return f"< {limits[name]:.2g}{_UNITS.get(name, '')}".replace("e+0", "e")
    if name in result.derived:
        return with_error(result.derived[name], result.derived_errors[name]) + _UNITS.get(name, "")
    if name not in result.values:
        return ""
    return with_error(result.values[name], result.errors[name]) + ("" if result.errors[name] else " (fixed)")


def labels(results: Sequence[Any]) -> list[str]:
    """Each result's channel, with as much of its file's path as tells the files apart."""
    paths = {result.file: PurePath(result.file) for result in results}
    if len(paths) < 2:
        return [printable(result.channel) for result in results]
    depth = 1
    while len({path.parts[-depth:] for path in paths.values()}) < len(set(paths.values())):
        depth += 1
    short = {file: str(PurePath(*path.parts[-depth:])) for file, path in paths.items()}
    # The one spectrum of a text file is named after its file.
    stems = {file: path.stem for file, path in paths.items()}
    return [printable(short[one.file] + f": {one.channel}" * (one.channel != stems[one.file])) for one in results]


def headline(result: "FitResult") -> str:
    verdict = "valid" if result.valid else "NOT VALID"
    if result.ndf > 0 and "pedestal_only" not in result.flags:
        verdict += f", model {result.model}, χ²/ndf = {result.chi2:.1f}/{result.ndf}"
    return f"{printable(result.channel) or 'SiPM fit'}: {verdict}"


def telling_flags(result: Any) -> list[str]:
    """Of an invalid fit only the reasons, since its other flags describe numbers that mean nothing."""
    return [flag for flag in result.flags if result.valid or FLAGS[flag].spoils_gain or flag == "spec_undecided"]


def messages(result: Any) -> list[str]:
    """Why there is no fit, and what the reader assumed."""
    return [printable(text) for text in (result.message, *result.notes) if text]


def _sections(result: "FitResult") -> list[list[tuple[str, str]]]:
    """The parameters, and what follows from them. An invalid fit shows at most where its one peak is."""
    groups = [list(result.values | result.limits), list(result.derived)] if result.valid else []
    if "pedestal_only" in result.flags and "pedestal" not in result.doubts:
        groups = [["pedestal", "pedestal_sigma"]]
    reasons = {name: f"  ({flag})" for name, flag in result.doubts.items()}
    return [[(name, cell(result, name) + reasons.get(name, "")) for name in group] for group in groups]


def _remarks(result: "FitResult") -> list[str]:
    details = {"at_bound": f" ({', '.join(result.at_bound)})"}
    explained = [f"{flag}{details.get(flag, '')}: {FLAGS[flag].meaning}" for flag in telling_flags(result)]
    if result.valid and result.limits.keys() - result.doubts.keys():
        explained.append(LIMITS_REMARK)
    if result.valid and result.doubts:
        explained.append(DOUBTS_REMARK)
    assumed = [f"Assumed: {sentence}." for sentence in result.assumptions]
    return [*explained, *assumed, *messages(result)]


def as_text(result: "FitResult") -> str:
    tables = ["\n".join(f"  {name:24} {text}" for name, text in rows) for rows in _sections(result)]
    return "\n".join(filter(None, [headline(result), "\n derived:\n".join(tables), *_remarks(result)]))


def as_html(result: "FitResult") -> str:
    row = '<tr style="text-align: left"><th>{}</th><td style="padding-left: 1em; text-align: left">{}</td></tr>'
    tables = "".join(
        "<table>" + "".join(row.format(name, escape(text)) for name, text in rows) + "</table>"
        for rows in _sections(result)
    )
    notes = "".join(f"<li>{escape(remark)}</li>" for remark in _remarks(result))
    beside = "display: flex; flex-wrap: wrap; gap: 0 3em; align-items: start"
    return f'<p><b>{escape(headline(result))}</b></p><div style="{beside}">{tables}</div><ul>{notes}</ul>'
