"""A table of text, for the terminal and the report."""

from collections.abc import Sequence
from typing import NamedTuple


class Table(NamedTuple):
    """On a narrow terminal the ``optional`` columns go, the last first."""

    title: str
    titles: list[str]
    rows: list[list[str]]
    remark: str = ""
    optional: Sequence[str] = ()
