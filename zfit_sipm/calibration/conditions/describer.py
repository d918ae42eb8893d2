"""Which sensor each spectrum is of, and at what bias, temperature and light it was taken."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ...channel import hardware_in
from ...errors import ReadError
from ...io.formats.header import header_of
from .names import Stated, from_header, from_name, have_decimal_marks, without_run

#: Temperatures nearer than this are one. It moves a breakdown voltage by some 0.03 V, about that voltage's error.
SAME_TEMPERATURE = 1.0
_NO_NAME = re.compile(r"(v?bias|hv)?_*(\[.*)?", re.I)
_WHOLE_FILE = "spectrum"


def temperature_groups(temperatures: Iterable[float | None]) -> dict[float | None, float | None]:
    """For each temperature, the lowest of its group."""
    groups: dict[float | None, float | None] = {None: None}
    lowest = None
    for value in sorted({value for value in temperatures if value is not None}):
        groups[value] = lowest = value if lowest is None or value - lowest > SAME_TEMPERATURE else lowest
    return groups


class Describer:
    """The table of runs comes first, then the names of the key, the file and its folder, then the file's header.

    With ``joins_all``, spectra are of one sensor unless their names number channels. ``keys`` are the names
    of spectra in memory.
    """

    def __init__(
        self,
        files: Sequence[str],
        runs: Mapping[str, Stated] | None = None,
        joins_all: bool = False,
        keys: Sequence[str] = (),
    ) -> None:
        self._runs, self._joins_all, self._is_one_file = runs, joins_all, len(files) == 1
        names = [name for file in files for name in (Path(file).stem, Path(file).parent.name)]
        self._read = partial(from_name, has_decimal_marks=have_decimal_marks([*names, *keys]))
        hardware = {file: [*hardware_in(Path(file).parent.name), *hardware_in(Path(file).stem)] for file in files}
        common = set.intersection(*map(set, hardware.values())) if files else set()
        self._hardware = {file: [part for part in parts if part not in common] for file, parts in hardware.items()}
        self._of_files: dict[str, Stated] = {}
        self._listed_files: dict[str, tuple[Stated | None, Stated | None]] = {}

    def _file_in_table(self, file: str) -> tuple[Stated | None, Stated | None]:
        """By its name, and by its number."""
        if file not in self._listed_files:
            runs, path = self._runs or {}, Path(file)
            by_name = [runs[name] for name in (file, path.name) if name in runs]
            by_name += [stated for run, stated in runs.items() if Path(run).name == path.name]
            by_name += [runs[path.stem]] if path.stem in runs else []
            numbers = {int(number) for number in re.findall(r"\d+", path.stem)}
            by_number = [stated for run, stated in runs.items() if run.isdecimal() and int(run) in numbers]
            self._listed_files[file] = next(iter(by_name), None), by_number[0] if len(by_number) == 1 else None
        return self._listed_files[file]

    def _in_table(self, file: str, channel: str) -> tuple[Stated | None, str]:
        """With what is left of the channel's name."""
        by_name, by_number = self._file_in_table(file)
        for name in () if by_name else (channel, channel.partition("[")[0]):
            if self._runs and name in self._runs:
                return self._runs[name], channel[len(name) :]
        return by_name or by_number, channel

    def _named(self, file: str) -> Stated:
        if file not in self._of_files:
            stated = self._read(Path(file).stem)[0].otherwise(self._read(Path(file).parent.name)[0])
            self._of_files[file] = stated.otherwise(from_header(header_of(file)))
        return self._of_files[file]

    def of_file(self, file: str) -> tuple[float | None, tuple[str, ...]]:
        """Files that may hold spectra for one joint fit have this in common."""
        listed = self._in_table(file, "")[0] or Stated()
        return (self._named(file) if self._runs is None else listed).bias, tuple(self._hardware.get(file, ()))

    def sensor(self, file: str, channel: str) -> str:
        """The name that this channel has in every run."""
        name = self._read(self._in_table(file, channel)[1])[1]
        is_whole_file = channel == Path(file).stem
        if is_whole_file:
            name = "" if self._runs is not None or self._joins_all else without_run(name)
        elif self._joins_all and self._is_one_file and not hardware_in(name) and "[" not in name:
            name = ""
        if unnamed := _NO_NAME.fullmatch(name):
            name = _WHOLE_FILE + (unnamed[2] or "")
        parts = [part for part in self._hardware.get(file, ()) if not (is_whole_file and part in name)]
        return "/".join(parts if parts and name == _WHOLE_FILE else [*parts, name])

    def __call__(self, file: str, channel: str) -> dict[str, Any]:
        stated = self._read(channel)[0].otherwise(self._named(file))
        if self._runs is not None:
            stated = (self._in_table(file, channel)[0] or Stated()).otherwise(stated._replace(bias=None))
        return {"sensor": self.sensor(file, channel), **stated._asdict()}

    def with_bias(self, file: str, channel: str) -> dict[str, Any]:
        if (found := self(file, channel))["bias"] is None:
            remedy = "Add it to the table of runs."
            if not self._runs:
                remedy = "Put it in the name, like 54.5V, or give --runs TABLE.csv with lines of FILE_OR_KEY,VOLTS."
            raise ReadError(f"The bias of {channel}{f' in {file}' if file else ''} is unknown. {remedy}")
        return found
