"""Which sensor a spectrum is of. The bias, the temperature and the light are conditions of a run, and no part of it."""

import re
from collections.abc import Iterable, Sequence
from pathlib import PurePath
from typing import Any, Self

#: The column that keeps boards apart, and its value.
Group = tuple[str, int | float | str]

_NOT_A_CONDITION = r"(?!\d|(?:[.,p]\d+)?\s?(?:[vV](?:olts?)?|(?:°|deg)?[CK])(?![A-Za-z]))"
_HARDWARE = re.compile(
    rf"(?i:(?<![a-z])(?:board|mod(?:ule)?|asic|feb|sipm|sensor|mppc|tile|ch(?:an(?:nel)?)?)[_-]?)\d+{_NOT_A_CONDITION}"
)
_NUMBER = re.compile(rf"(?<![\d.])\d{{1,9}}{_NOT_A_CONDITION}(?!\.\d)")
_PRINTED = re.compile(r"(?:([^/=]+)=(-?\d+)/)?(.*?)((?:\[-?\d{1,9}\])*)", re.S)


def hardware_in(name: str) -> list[str]:
    """The parts of a name that number a board or a sensor."""
    return _HARDWARE.findall(name)


def tag_of(file: str) -> str:
    """Those parts of a file's name and of its folder's."""
    return "/".join([*hardware_in(PurePath(file).parent.name), *hardware_in(PurePath(file).stem)])


class Channel(str):
    """A channel. It is also its printed name, such as ``mac5=85/chg[3]``, and compares and hashes like that.

    Attributes:
        signal: The branch, column, formula or key.
        indices: Its place in the signal's array, or the number that its hits carry.
        group: The column that keeps boards apart, with its value; or None.
        tag: What its file's name says of the hardware, such as ``board2``.
        run: The file, where the name has to tell several apart.
    """

    signal: str
    indices: tuple[int, ...]
    group: Group | None
    tag: str
    run: str

    def __new__(
        cls, signal: str, indices: Iterable[int] = (), group: Sequence[Any] | None = None, tag: str = "", run: str = ""
    ) -> Self:
        indices = tuple(map(int, indices))
        name = signal + "".join(f"[{index}]" for index in indices)
        if group:
            name = f"{group[0]}={group[1]}/{name}"
        made = super().__new__(cls, f"{run}:{name}" if run else name)
        made.signal, made.indices, made.tag, made.run = str(signal), indices, tag, run
        made.group = (group[0], group[1]) if group else None
        return made

    @classmethod
    def of(cls, name: str, file: str = "") -> "Channel":
        """From a name that a user gave, or that a release stored without its parts."""
        if isinstance(name, Channel):
            return name
        found = _PRINTED.fullmatch(name)
        assert found
        column, board, signal, indices = found.groups()
        group = (column, int(board)) if column else None
        made = cls(signal, map(int, re.findall(r"-?\d+", indices)), group, tag_of(file))
        return made if made == name else cls(name, tag=made.tag)

    @property
    def parts(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("signal", "indices", "group", "tag", "run")}

    def but(self, **parts: Any) -> "Channel":
        return Channel(**self.parts | parts)

    def __reduce__(self) -> tuple[Any, ...]:
        return Channel, tuple(self.parts.values())

    @property
    def board(self) -> int | None:
        return self.group[1] if self.group and isinstance(self.group[1], int) else None

    @property
    def place(self) -> str:
        """All of its name but its own number: the board or the array that it is one of. Empty if it has no number."""
        if self.indices:
            return str(self.but(indices=self.indices[:-1]))
        return "" if self.number is None else re.sub(r"\[?\d+\]?$", "", self).rstrip("_- :")

    @property
    def number(self) -> int | None:
        """The one by which a user chooses it: its last index, or else the number that ends its signal."""
        if self.indices:
            return self.indices[-1]
        return int(found[1]) if (found := re.search(r"(\d{1,9})\]?$", self.signal)) else None


def _varying(rows: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """The columns of these rows that are not constant. Rows of unequal length have none."""
    if len(set(map(len, rows))) > 1:
        return []
    return [column for column in zip(*rows, strict=True) if len(set(column)) > 1]


def integers_of(channels: Sequence[Channel]) -> list[tuple[int, ...]] | None:
    """For each channel, the integers that tell it from the others: its board's first, and its own last.

    They are the indices and the board, and those numbers in the tags and the signals that differ. None if that does
    not tell all apart.
    """

    def numbers(texts: Iterable[str]) -> list[tuple[int, ...]]:
        return _varying([tuple(map(int, _NUMBER.findall(text))) for text in texts])

    columns = numbers(channel.tag for channel in channels)
    if all(channel.board is not None for channel in channels):
        columns.append(tuple(channel.board or 0 for channel in channels))
    columns += [column for column in numbers(channel.signal for channel in channels) if column not in columns]
    if len({len(channel.indices) for channel in channels}) == 1:
        columns += zip(*(channel.indices for channel in channels), strict=True)
    rows = list(zip(*columns, strict=True)) or [(0,)] * len(channels)
    return rows if len(set(rows)) == len(rows) else None


def boards_and_numbers(channels: Sequence[Channel]) -> list[tuple[int, int]]:
    """Two integers for each, also where one comes several times. Without boards the first is 0.

    Channels whose names do not number them are counted in their order, and so are boards with several numbers.
    """
    distinct = {(channel.but(run=""), channel.tag): channel for channel in channels}
    integers = integers_of(list(distinct.values())) or [(place,) for place in range(len(distinct))]
    counted = {key: place for place, key in enumerate(sorted({own[:-1] for own in integers}))}
    pairs = [(own[0] if len(own) == 2 else counted[own[:-1]], own[-1]) for own in integers]
    known = dict(zip(distinct, pairs, strict=True))
    return [known[channel.but(run=""), channel.tag] for channel in channels]
