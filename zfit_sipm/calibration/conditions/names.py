"""What a name, a column's title or a line of a header says of the bias, the temperature and the light."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

# Titles
BIAS = re.compile(r"bias|v_?op|operat|^hv|sipm|mppc", re.I)
VOLTAGE = re.compile(r"volt|^[vu]\b|[\[(_ ]v[\])]?$", re.I)
NOT_THE_BIAS = re.compile(
    r"over|\bv?_?ov\b|(?<![a-z])led|laser|pulser|temp|break|v_?b[rd]|current|thr|err|°|[\[(][mµun][av]", re.I
)
TEMPERATURE = re.compile(r"^(?!.*(err|coef|compens|templ|/))(.*temp|t\b|t_[ck]$|.*°c)", re.I)
LIGHT = re.compile(r"(?<![a-z])led|laser|pulser|light|intensity", re.I)
_SURELY_BIAS = re.compile(r"bias|^v_?op\b|operating.?volt|^hv\b", re.I)
_IN_KELVIN = re.compile(r"(?<![A-Za-z])K\b|(?i:kelvin)")

# Names: 54.5V, 54,5v, 54p5V or 54V5; 25C, m10C, n10C, p10C, 22.5degC or 77K; led1.3, laser_off or dark
_SOURCE = r"(?<![a-z])(?:led|laser|pulser|light|intensity)[ _=-]?"
_VOLTS = re.compile(
    rf"({_SOURCE})?(?<![\d.])(\d+)(?:[.,p](\d+)\s?v(?:olts?)?|\s?v(\d+)?(?:olts?)?)(?![a-z\d])",
    re.I,
)
_DEGREES = re.compile(
    r"(?<![A-Za-z\d.])(?i:t(?:emp)?[=_]?)?(-|m|minus|n|neg|\+|p|plus)?(\d{1,3}(?:[.,p]\d+)?)\s?(?:°|deg)?([CK])(?![A-Za-z\d])"
)
_LEVEL = re.compile(
    rf"(?:{_SOURCE}(?:\d+(?:[.,p]\d+)?(?:mv|ma|ns|%)?|on|off|low|high)?|(?<![a-z])(?:dark|bright|faint|dim))(?![a-z\d])",
    re.I,
)
#: 54_5V and 53-78V, if the mark is a decimal one. After a word such as run or ch, it is not.
_SPLIT_VOLTS = re.compile(r"(?<![\d.])(?<!run)(?<!run[_-])(?<!ch)(\d{2,3})[_-](\d{1,3})(?=\s?v(?![a-z\d]))", re.I)
_NAMED_BIAS = re.compile(r"(?<=vbias[_=])([2-9]\d(?:\.\d+)?)(?!\w|[.,-]\d|\s?v)", re.I)  # vbias_53.5
_RUN = re.compile(r"(?<![a-z])run[ _-]?\d+(?![\d.,]|\s?v)", re.I)
_LEAST_BIAS = 15.0  # V; no SiPM breaks down below it, so such a voltage after "led" is the LED's
_WIDEST_SCAN = 1.4  # the highest bias over the lowest
_ZERO_CELSIUS = 273.15


class Stated(NamedTuple):
    """In V and °C. The light is only a label."""

    bias: float | None = None
    temperature: float | None = None
    light: str = ""

    def otherwise(self, other: "Stated") -> "Stated":
        """What this leaves open comes from the other."""
        return Stated(*(theirs if ours in (None, "") else ours for ours, theirs in zip(self, other, strict=True)))  # type: ignore[arg-type]


def number_in(text: str, unit: str = "v") -> float | None:
    try:
        number = float(re.sub(rf"\s*({unit})$", "", text.strip().replace(",", "."), flags=re.I))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def celsius(text: str, title: str = "") -> float | None:
    number = number_in(text, "(°|deg)? ?[ck]")
    return number if number is None or not _IN_KELVIN.search(f"{title} {text}") else round(number - _ZERO_CELSIUS, 6)


def from_header(settings: Iterable[tuple[str, str]]) -> Stated:
    """A quantity for which the header gives several values stays open."""
    found: tuple[set[float | None], ...] = set(), set(), set()
    for name, text in settings:
        if TEMPERATURE.search(name):
            found[1].add(celsius(text, name))
        elif LIGHT.search(name):
            found[2].add(number_in(text, "m?v|%"))
        elif _SURELY_BIAS.search(name) and not NOT_THE_BIAS.search(name):
            found[0].add(number_in(text))
    bias, temperature, light = (known.pop() if len(known := values - {None}) == 1 else None for values in found)
    return Stated(bias, temperature, "" if light is None else f"{light:g}")


def have_decimal_marks(names: Sequence[str]) -> bool:
    """Whether the names make a plausible scan only if 53-78V is 53.78 V, and not 78 V."""

    def is_plausible(is_decimal: bool) -> bool:
        found = {bias for name in names if (bias := from_name(name, is_decimal)[0].bias)}
        return len(found) > 1 and max(found) < _WIDEST_SCAN * min(found)

    return is_plausible(True) and not is_plausible(False)


def from_name(name: str, has_decimal_marks: bool = False) -> tuple[Stated, str]:
    """With what is left of the name. It has no bias if it holds several voltages."""
    levels, voltages = [], []

    def join_volts(found: re.Match[str]) -> str:
        is_decimal = int(found[1]) >= _LEAST_BIAS and (has_decimal_marks or int(found[2]) < _LEAST_BIAS)
        return f"{found[1]}.{found[2]}" if is_decimal else found[0]

    def take_volts(found: re.Match[str]) -> str:
        source, whole, decimals, after = found.groups()
        volts = float(f"{whole}.{decimals or after or 0}")
        if source and volts < _LEAST_BIAS:
            levels.append(found[0])
            return ""
        voltages.append(volts)
        levels.extend([source.strip(" _=-")] if source else [])
        return ""

    rest, temperature = _VOLTS.sub(take_volts, _SPLIT_VOLTS.sub(join_volts, _NAMED_BIAS.sub(r"\1V", name))), None
    if len(degrees := list(_DEGREES.finditer(rest))) == 1:
        sign, number, unit = degrees[0].groups()
        # In a name that has no other separator, one hyphen is that.
        is_separator = sign == "-" and not re.search(r"[_ ]|--|^-|[Tp=]-\d", name)
        is_negative = sign in ("-", "m", "minus", "n", "neg") and not is_separator
        temperature = celsius(f"{'-' if is_negative else ''}{number.replace('p', '.')}{unit}")
        rest = _DEGREES.sub("", rest)
    levels += _LEVEL.findall(rest)
    rest = _LEVEL.sub("", rest)
    stated = Stated(voltages[0] if len(voltages) == 1 else None, temperature, " ".join(levels).lower().strip(" _=-"))
    return stated, name if rest == name else rest.strip("_-/ ")


def without_run(name: str) -> str:
    return _RUN.sub("", name).strip("_-/ ")
