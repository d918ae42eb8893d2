"""A file's charges in photoelectrons, as a friend tree."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from ...channel import Channel
from ...errors import ParameterError, ReadError, listing
from ...files import check_outputs, write_tree
from ...io.entries import Entries
from ...io.events.reader import POOLED
from ...io.faults import naming
from ...io.formats.series import sources
from ...io.meaning.signals import Signal
from ...io.reading import expand
from ...io.request import Request
from ...results.records import strict
from ..constants.conversion import Constants
from ..scans.scan import BiasScan
from ..stored.collection import Calibration, as_calibration
from .source import OfARun, OfAScan, constants_for
from .traces import Summer

TREE = "pe"
_AS_CALIBRATED = ("key", "branch", "channel_branch", "group_by", "kind", "pool", "decimal", "record_length")
_OF_THE_CALIBRATION = ("window", "baseline", "polarity", "signal", "axis")
_NOTED, _REFUSED = 0.02, 0.5  # of the charge, lost because the pulses have moved


@dataclass
class Applied:
    """What was written. ``unusable`` has the channels without constants, and ``notes`` all else that was left out."""

    entries: int = 0
    branches: list[str] = field(default_factory=list)
    converted: list[str] = field(default_factory=list)
    unusable: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class _Converter:
    def __init__(self, source: OfARun | OfAScan, request: Request, delay: int | None) -> None:
        self.source, self.request, self.delay, self.constants = source, request, delay, Constants(source.briefs)
        self.rows: dict[str, int] = {}
        self._seen: set[str] = set()
        self._summers: dict[str, Summer] = {}
        self._lowest: dict[int, float] = {}

    def _row(self, name: str, signal: Signal) -> int:
        if name not in self.rows:
            names = [signal.name, POOLED] if self.request.pool else [name]
            self.rows[name] = next((row for row in map(self.source.find, names) if row is not None), -1)
        return self.rows[name]

    def _summer(self, name: str, row: int) -> Summer:
        if name not in self._summers:
            if not (integration := self.source.result(row).integration):
                raise ReadError("it holds traces, and the calibration does not say how to sum them. Fit it again.")
            self._summers[name] = Summer(integration, self.delay or 0)
        return self._summers[name]

    def _unwrapped(self, values: np.ndarray, row: int) -> np.ndarray:
        """Where unsigned words gave the calibration negative charges, they had stored them just under their end."""
        if values.dtype not in (np.uint16, np.uint32):
            return values
        if row not in self._lowest:
            bins = self.source.result(row).bins
            self._lowest[row] = bins.edges[:-1][(bins.edges[1:] < 0) & (bins.counts > 0)].min(initial=0)
        wrap = 2.0 ** (8 * values.itemsize)
        return np.where(values > wrap + 2 * self._lowest[row], values - wrap, values)

    def __call__(self, name: Channel, signal: Signal, values: Any) -> np.ndarray:
        self._seen.add(name)
        if not self.request.wants(name) or not self.constants.usable[row := self._row(name, signal)]:
            return np.array(np.nan)
        return self.constants(
            self._summer(name, row)(values) if signal.is_traces else self._unwrapped(values, row), row
        )

    def check_found(self) -> None:
        self.request.check_found(sorted(self._seen))
        if max(self.rows.values(), default=-1) < 0:
            known = listing(dict.fromkeys(brief.channel for brief in self.source.briefs), 6)
            raise ReadError(
                f"none of its channels ({listing(self.rows, 6)}) is in the calibration exactly once ({known}). "
                "Give the calibration of one run of this detector."
            )
        if self.delay and not self._summers:
            raise ReadError("--delay moves the window on traces, and it holds none. Leave the option out.")

    def notes_on_traces(self) -> Iterator[str]:
        summers = self._summers.values()
        for summer in summers:
            summer.check()
        if moved := {name: one for name, one in self._summers.items() if abs(one.loss) > _NOTED}:
            late, loss = np.median([(one.late, one.loss) for one in moved.values()], axis=0)
            note = (
                f"the pulses of {listing(moved, 4)} come {abs(late):.1f} samples "
                f"{'later' if late > 0 else 'earlier'} than the window expects, which changes their charge by "
                f"{-100 * loss:+.0f} %. Give --delay {(self.delay or 0) + round(late)}, or calibrate again."
            )
            if loss > _REFUSED and self.delay is None:
                raise ReadError(note)
            yield note[0].upper() + note[1:]
        if clipped := sum(one.clipped for one in summers):
            yield f"{clipped:,} traces touch the end of the ADC's range, and were not converted."
        if short := sum(one.short for one in summers):
            yield f"{short:,} traces are damaged or too short for the window, and were not converted."


def _request(calibration: Calibration, options: Mapping[str, Any]) -> Request:
    options = {option: value for option, value in options.items() if value is not None}
    if unknown := sorted(options.keys() - {one.name for one in fields(Request)}):
        raise ParameterError(f"There is no option '{unknown[0]}'. See those of read_spectra.")
    for option in _OF_THE_CALIBRATION:
        if option in options and strict(options.pop(option)) != calibration.options.get(option):
            raise ParameterError(f"The constants hold only for the calibration's own {option}. Leave the option out.")
    if "rows" in options:
        raise ParameterError("A friend tree needs every entry. In place of rows, give a cut on Entry$.")
    reading = {option: value for option in _AS_CALIBRATED if (value := calibration.options.get(option))}
    if reading.get("kind") in ("pulses", "staircase"):
        raise ReadError(
            f"A calibration of the kind '{reading['kind']}' has no charge for each entry. Use to_pe on yours."
        )
    if any(brief.summed_samples for brief in calibration.briefs):
        reading["kind"] = "waveform"
    return Request(**reading | options)


def _notes_on_cuts(entries: Entries, own: str | None) -> Iterator[str]:
    if entries.failed:
        yield f"{entries.failed:,} of {entries.values:,} charges fail the cut, and were not converted."
    if entries.outside:
        yield (
            f"{entries.outside:,} of {entries.values:,} charges fail the calibration's cut, {own}, and were converted "
            "all the same. If the constants do not hold for them, give that --cut here too."
        )
    if own and not entries.watched:
        yield f"The file lacks a branch of the calibration's cut, {own}, so that was not checked."


def apply(
    calibration: Calibration | BiasScan | str | Path,
    file: str | Path,
    output: str | Path,
    *,
    cut: str | None = None,
    bias: float | None = None,
    temperature: float | None = None,
    fill: float = math.nan,
    delay: int | None = None,
    **options: Any,
) -> Applied:
    """Write the tree ``pe``, with an entry for each of the file's, and a branch ``NAME_pe`` shaped like each charge's.

    The file is read as the calibration's own were, and traces are summed over each channel's calibrated window.
    Read the ``notes`` of what is returned: they say where the constants may not suit the file.

    Args:
        calibration: That of a run, or of a bias scan.
        cut: Convert only the entries, or hits, for which this is true.
        bias: In V; with ``temperature`` in °C, the file's conditions. They need a scan, and are by default those that
            the file's name or header states.
        fill: What is written where there is no number, as for a dead channel, a clipped trace or a failed cut.
        delay: Move the windows by so many samples, for pulses that come later than they did.
        **options: Those of :func:`zfit_sipm.read_spectra` that say what to read.
    """
    inputs, calibration = expand(file), calibration.calibration if isinstance(calibration, BiasScan) else calibration
    check_outputs([(output, "tree")], [*inputs, *([] if isinstance(calibration, Calibration) else [calibration])])
    calibration = as_calibration(calibration)
    (name, paths), *others = sources(inputs).items()
    if others:
        raise ReadError(f"{file} names {len(others) + 1} files, and a friend tree belongs to one. Give each in turn.")
    request, own_cut = _request(calibration, options | {"cut": cut}), calibration.options.get("cut")
    converter = _Converter(constants_for(calibration, name, bias, temperature), request, delay)
    entries, applied = Entries(request, converter, fill, own_cut), Applied()

    def chunks() -> Iterator[dict[str, Any]]:
        with naming(name):
            for chunk in entries.chunks(paths):
                applied.branches = [re.sub(r"\W+", "_", signal).strip("_") + "_pe" for signal in chunk]
                if len(set(applied.branches)) < len(chunk):
                    raise ReadError("two of its branches differ only in punctuation. Give each in turn, with --branch.")
                applied.entries += len(next(iter(chunk.values())))
                yield dict(zip(applied.branches, chunk.values(), strict=True))
            converter.check_found()
            applied.notes += converter.notes_on_traces()

    write_tree(output, TREE, chunks())
    applied.notes += [*converter.source.notes, *_notes_on_cuts(entries, own_cut)]
    for channel, row in converter.rows.items():
        (applied.converted if converter.constants.usable[row] else applied.unusable).append(channel)
    return applied
