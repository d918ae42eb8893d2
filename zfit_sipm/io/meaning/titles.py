"""What the name of a column suggests. A name is only evidence: the contents and the user's options come first."""

import re
from collections.abc import Iterable

from ...errors import listing

_NUMBERED = r"([._ ]?(id|no|nr|num|number))?"
_CHANNEL = re.compile(rf"(hits?[._]?)?(ch|chn|chan|channel)s?{_NUMBERED}", re.I)
_BOARD = re.compile(rf"(mac\d*|board|brd|module|feb|card|slot){_NUMBERED}", re.I)
_BOOKKEEPING = re.compile(
    r"ev(en)?t|entry|run|time|tdc|trig|flag|stamp|epoch|(^|[._])(id|t|ts\d*|n)([._]|$)|(?-i:[a-z]I[Dd]$)", re.I
)
_CHARGE = re.compile(
    r"adc|qdc|chg|charge|energy|ampl|height|integral|area|wave|wf|samples|trace|(^|[._])q(\d|[._]|$)", re.I
)
_COUNTS = re.compile(r"(?<!adc.)(?<!adc)count|entries|freq|content|^n$|^events$", re.I)
_ERROR = re.compile(r"err|sigma|uncert|std|variance|sumw2", re.I)
_ROW_NUMBER = re.compile(
    r"#?\d*|index|idx|row|bin([._ ]?(index|no|nr|number))?|i|unnamed.*|__index_level_0__|arr_\d+", re.I
)


def quoted(names: Iterable[str], has_titles: bool) -> str:
    return listing((f"'{name}'" if has_titles else f"column {name}" for name in names), 8)


def _without_unit(title: str) -> str:
    return re.sub(r"\s*(\[[^\]\d][^\]]*\]|\([^)]*\))\s*$", "", title)


def is_channel(title: str) -> bool:
    return _CHANNEL.fullmatch(title) is not None


def is_board(title: str) -> bool:
    return _BOARD.fullmatch(title) is not None


def is_charge(title: str) -> bool:
    return _CHARGE.search(title) is not None


def is_bookkeeping(title: str) -> bool:
    return _BOOKKEEPING.search(title) is not None


def is_time_or_event(title: str) -> bool:
    return re.search(r"ev(en)?t|entry|time|tdc|stamp|epoch|(^|[._])(t|ts\d*|to[at])([._]|$)", title, re.I) is not None


def is_counts(title: str) -> bool:
    """But not the counts of an ADC, which are a unit."""
    return _COUNTS.search(_without_unit(title)) is not None


def is_error(title: str) -> bool:
    return _ERROR.search(title) is not None


def is_row_number(title: str) -> bool:
    return _ROW_NUMBER.fullmatch(title) is not None


def numbers_channels(title: str) -> bool:
    """For the title of an axis. An ADC's channels and the unit [ch] are charges."""
    return (
        not is_charge(title)
        and re.search(r"\bch|sipm|pixel|tile|sensor|strip|\bid\b", _without_unit(title), re.I) is not None
    )


def edge_of(title: str) -> float:
    """Where in its bin a position of this title lies, in widths from the centre."""
    words = set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", _without_unit(title)).lower()))
    if words & {"gain", "centre", "center"}:
        return 0.0
    if words & {"high", "upper", "up", "right", "max", "hi", "xhigh", "xup", "xmax", "end", "stop"}:
        return 0.5
    if words & {"low", "lower", "left", "min", "lo", "xlow", "xmin", "start", "edge", "edges", "lowedge"}:
        return -0.5
    return 0.0
