"""The input in parts, each small enough to be read and held by one process."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ...errors import ReadError
from ...io.reading import Sources, read_run
from ...io.request import Request
from ...io.run import Run
from ...io.share import Share, TooManyError
from ...waveforms.windows import Plan
from ..conditions.describer import Describer

_MOST_HELD = 8192  # histograms, some 60 MB


class Entry(NamedTuple):
    """A spectrum without its bins. ``rank`` is its place in its file, and ``digest`` changes with its bins."""

    file: str
    channel: str
    rank: int
    digest: bytes


class Part(NamedTuple):
    """One share of the channels of some runs."""

    runs: dict[str, Sources]
    share: Share


class Listing(NamedTuple):
    """What a part holds, and the message of each run that was refused; or else the pieces to read in its place."""

    entries: list[Entry]
    refused: dict[str, str]
    pieces: list[Part]


class Held(NamedTuple):
    listing: Listing
    spectra: list[Any]


def _entry(file: str, channel: str, rank: int, spectrum: Any) -> Entry:
    axis = spectrum.axes[0]
    return Entry(file, channel, rank, hashlib.sha256(axis.edges.tobytes() + spectrum.view(True).tobytes()).digest())


def in_memory(spectra: Mapping[str, Any]) -> Held:
    entries = [_entry("", name, rank, spectrum) for rank, (name, spectrum) in enumerate(spectra.items())]
    return Held(Listing(entries, {}, []), list(spectra.values()))


def parts_of(runs: dict[str, Sources], describer: Describer | None, workers: int) -> list[Part]:
    """With a describer, runs that may be fitted jointly stay together. Those without a bias come first."""
    together: dict[Any, dict[str, Sources]] = defaultdict(dict)
    for name, sources in runs.items():
        together[describer.of_file(name) if describer else (0, name)][name] = sources
    each = -(-workers // len(together))
    return [
        Part(together[key], Share(most=_MOST_HELD / len(together[key]), workers=each))
        for key in sorted(together, key=lambda key: key[0] is not None)
    ]


def read_part(part: Part, request: Request, plan: Plan | None, describer: Describer | None, progress: bool) -> Held:
    held = Held(Listing([], {}, []), [])
    for file, sources in part.runs.items():
        share = replace(part.share, key=partial(describer.sensor, file)) if describer else part.share
        try:
            spectra = read_run(sources, run := Run(request, progress, plan, share))
        except ReadError as error:
            held.listing.refused[file] = str(error)
        except TooManyError as error:
            return Held(Listing([], {}, [Part(part.runs, piece) for piece in part.share.pieces(error.pieces)]), [])
        else:
            ranks = run.ranks()
            held.listing.entries.extend(_entry(file, name, ranks.get(name, 0), one) for name, one in spectra.items())
            held.spectra.extend(spectra.values())
    return held


def one_by_one(parts: list[Part], read: Any) -> Iterator[tuple[Part, Held]]:
    for part in parts:
        if pieces := (held := read(part)).listing.pieces:
            yield from one_by_one(pieces, read)
        else:
            yield part, held
