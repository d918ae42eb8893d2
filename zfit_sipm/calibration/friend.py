"""A file's charges in photoelectrons, as a friend tree."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ReadError, listing
from ..files import check_outputs, write_tree
from ..io.entries import charges_of, converted_entries
from ..io.events.reader import POOLED
from ..io.faults import naming
from ..io.formats.series import sources
from ..io.meaning.signals import Signal
from ..io.reading import expand
from ..io.request import Request
from .collection import Calibration, as_calibration
from .conversion import Constants
from .matching import Matcher

TREE = "pe"
_AS_CALIBRATED = ("key", "branch", "channel_branch", "group_by", "kind", "pool", "decimal", "record_length")


@dataclass
class Applied:
    """What was written. ``unusable`` has the channels that got NaN."""

    entries: int = 0
    branches: list[str] = field(default_factory=list)
    converted: list[str] = field(default_factory=list)
    unusable: list[str] = field(default_factory=list)


class _Converter:
    def __init__(self, calibration: Calibration, file: str) -> None:
        self.calibration, self.file, self.briefs = calibration, file, calibration.briefs
        self.constants, self.match = Constants(self.briefs), Matcher(self.briefs, [file])
        self.rows: dict[str, int] = {}
        self._integrations: dict[int, dict[str, Any]] = {}

    def _row(self, name: str, signal: Signal) -> int:
        if name not in self.rows:
            names = [signal.name, POOLED] if self.calibration.options.get("pool") else [name]
            rows = (self.match(self.file, one) for one in names)
            self.rows[name] = next((row for row in rows if row is not None), -1)
        return self.rows[name]

    def _integration(self, row: int) -> dict[str, Any]:
        if row not in self._integrations:
            self._integrations[row] = self.calibration[row].integration
        if not self._integrations[row]:
            raise ReadError("it holds traces, and the calibration does not say how to sum them. Fit it again.")
        return self._integrations[row]

    def __call__(self, name: str, signal: Signal, values: Any) -> np.ndarray:
        row = self._row(name, signal)
        if not self.constants.usable[row]:
            return np.array(np.nan)
        return self.constants(charges_of(values, self._integration(row)) if signal.is_traces else values, row)

    def check_found(self) -> None:
        if max(self.rows.values(), default=-1) < 0:
            known = listing(dict.fromkeys(brief.channel for brief in self.briefs), 6)
            raise ReadError(
                f"none of its channels ({listing(self.rows, 6)}) is in the calibration exactly once ({known}). "
                "Give the calibration of one run of this detector."
            )


def apply(calibration: Calibration | str | Path, file: str | Path, output: str | Path, **options: Any) -> Applied:
    """Write the tree ``pe``, with an entry for each of the file's, and a branch ``NAME_pe`` shaped like each charge's.

    The file is read as the calibration's own were, but without a cut; ``options`` of :func:`zfit_sipm.read_spectra`
    change that. Traces are summed over each channel's calibrated window. See :meth:`Calibration.to_pe` for NaN.
    """
    inputs = expand(file)
    check_outputs([(output, "tree")], [*inputs, *([] if isinstance(calibration, Calibration) else [calibration])])
    calibration = as_calibration(calibration)
    (name, paths), *others = sources(inputs).items()
    if others:
        raise ReadError(f"{file} names {len(others) + 1} files, and a friend tree belongs to one. Give each in turn.")
    reading = {option: value for option in _AS_CALIBRATED if (value := calibration.options.get(option))}
    if reading.get("kind") == "pulses":
        raise ReadError("A calibration of single pulses has no charge for each entry. Use Calibration.to_pe on yours.")
    reading |= {"kind": "waveform"} if any(brief.summed_samples for brief in calibration.briefs) else {}
    request = Request(**reading | {option: value for option, value in options.items() if value is not None})
    converter, applied = _Converter(calibration, name), Applied()

    def chunks() -> Iterator[dict[str, Any]]:
        with naming(name):
            for chunk in converted_entries(paths, request, converter):
                applied.branches = [re.sub(r"\W+", "_", signal).strip("_") + "_pe" for signal in chunk]
                if len(set(applied.branches)) < len(chunk):
                    raise ReadError("two of its branches differ only in punctuation. Give each in turn, with --branch.")
                applied.entries += len(next(iter(chunk.values())))
                yield dict(zip(applied.branches, chunk.values(), strict=True))
            converter.check_found()

    write_tree(output, TREE, chunks())
    for channel, row in converter.rows.items():
        (applied.converted if converter.constants.usable[row] else applied.unusable).append(channel)
    return applied
