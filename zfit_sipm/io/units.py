"""The unit that a column's title states."""

import re

_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6}
_SI = re.compile(rf"([{''.join(_PREFIXES)}]?)(s|V|A|C|Hz|eV|Vs|Wb)")


def unit_of(title: str) -> str | None:
    """In brackets at its end, or an SI unit after a slash or an underscore."""
    if found := re.search(r"[\[(]\s*([^\W\d][^\])]*?)\s*[\])]\s*$", title):
        return found[1]
    found = re.search(rf"[/_] ?({_SI.pattern})$", title)
    return found[1] if found else None


def factor_between(unit: str | None, other: str | None) -> float | None:
    """By which numbers in the first become numbers in the other. None if that is not known."""
    ours, theirs = _SI.fullmatch(unit or ""), _SI.fullmatch(other or "")
    if unit == other or not (ours and theirs and ours[2] == theirs[2]):
        return 1.0 if unit == other else None
    return _PREFIXES[ours[1]] / _PREFIXES[theirs[1]]


def nanoseconds(title: str) -> float | None:
    """In one unit of this column, if it holds times."""
    return factor_between(unit_of(title), "ns")
