"""One trace as bare lines of numbers: the voltages, perhaps after their times, and perhaps under a time stamp."""

import re
from pathlib import Path

import numpy as np

from ....waveforms.recognition import LEAST_SAMPLES
from ...columns.arrays import Arrays
from ...columns.base import Columns, Roles
from ..encoding import decoded, is_binary
from .scope_text import numbers_in

_LARGEST = 2**26  # bytes
_STAMP = re.compile(r"\A\s*([-+]?\d[\d.]*(?:e[-+]?\d+)?)[ \t]*\n[ \t]*\n", re.I)
_ROW = re.compile(r"^[ \t]*[-+]?[\d.][-+\d.,;eE \t]*$", re.M)
_MOST_COLUMNS = 9  # the time and eight channels
_IN_SECONDS = 1e-6  # a shorter step can have no other unit


def trace_in(path: str) -> Columns | None:
    """One entry. None if the file is not laid out so."""
    if Path(path).stat().st_size > _LARGEST or is_binary((raw := Path(path).read_bytes())[:4096]):
        return None
    stamp = _STAMP.match(text := decoded(raw))
    if not (first := _ROW.search(text, stamp.end() if stamp else 0)):
        return None
    separator = next((mark for mark in ";\t" if mark in first[0].strip()), "," if "," in first[0] else " ")
    try:
        table = numbers_in([line for line in text[first.start() :].split("\n") if line.strip()], separator)
    except ValueError:
        return None
    if len(table) < LEAST_SAMPLES or table.shape[1] > _MOST_COLUMNS:
        return None
    step = (table[-1, 0] - table[0, 0]) / (len(table) - 1)
    has_times = table.shape[1] > 1 and step > 0 and (np.diff(table[:, 0]) >= 0).all()
    volts = table.T[1:] if has_times else table.T
    names = ["samples"] if len(volts) == 1 else [f"samples_{column}" for column in range(1, len(volts) + 1)]
    traces = {name: trace[None] for name, trace in zip(names, volts, strict=True)}
    columns = Arrays(traces | {"time_stamp": np.array([float(stamp[1])])} if stamp else traces)
    sample_time = 1e9 * step if has_times and step < _IN_SECONDS else None
    columns.roles = Roles(traces="samples*", sample_time=sample_time, time_stamp=("time_stamp", 1.0) if stamp else None)
    return columns
