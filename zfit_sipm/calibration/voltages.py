"""The bias voltage of each spectrum, from its name or from a table of runs."""

import re
from collections.abc import Mapping
from pathlib import Path

from ..errors import ReadError

# 54.5V, 54,5v, 54p5V or 54V5
_VOLTAGE = re.compile(r"(?<![\d.])(\d+)(?:[.,p](\d+)\s?v(?:olts?)?|\s?v(\d+)?(?:olts?)?)(?![a-z\d])", re.I)
_NO_NAME = re.compile(r"(v?bias|hv)?", re.I)
_WHOLE_FILE = "spectrum"

Runs = Mapping[str, float]


def _from_table(file: str, channel: str, runs: Runs) -> tuple[float, str] | None:
    key = channel.partition("[")[0]
    path = Path(file)
    for name in (file, path.name, path.stem):
        if found := [
            volts for run, volts in runs.items() if run == name or (name == path.name and Path(run).name == name)
        ]:
            return found[0], channel
    for name in (channel, key):
        if name in runs:
            return runs[name], _WHOLE_FILE + channel[len(name) :]
    numbers = {int(number) for number in re.findall(r"\d+", path.stem)}
    found = [volts for run, volts in runs.items() if run.isdigit() and int(run) in numbers]
    return (found[0], channel) if len(found) == 1 else None


def _from_names(file: str, channel: str) -> tuple[float, str] | None:
    for name in (channel, Path(file).stem, Path(file).parent.name):
        if len(matches := list(_VOLTAGE.finditer(name))) == 1:
            whole, decimals, after = matches[0].groups()
            rest = _VOLTAGE.sub("", channel).strip("_-/ ") if name == channel else channel
            return float(f"{whole}.{decimals or after or 0}"), _WHOLE_FILE if _NO_NAME.fullmatch(rest) else rest
    return None


def voltage_of(file: str, channel: str, runs: Runs | None) -> tuple[float, str]:
    """The bias, and the name that this channel has at every bias."""
    found = _from_names(file, channel) if runs is None else _from_table(file, channel, runs)
    if found is None:
        remedy = "Add it to the table of runs."
        if not runs:
            remedy = "Put it in the name, like 54.5V, or give --runs TABLE.csv with lines of FILE_OR_KEY,VOLTS."
        raise ReadError(f"The bias of {channel}{f' in {file}' if file else ''} is unknown. {remedy}")
    volts, name = found
    # The one spectrum of a text file is named after its file.
    return volts, _WHOLE_FILE if runs is not None and name == Path(file).stem else name
