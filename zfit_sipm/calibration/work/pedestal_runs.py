"""The pedestal run of each channel."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ...errors import ParameterError, ReadError
from ...io.histogram import reading_notes
from ...io.memory import as_hist
from ...io.reading import expand, is_paths, runs_of
from ...io.request import Request
from ...io.share import Share
from ..constants.matching import Matcher
from .parts import Part, in_memory, read_part


class PedestalRuns:
    """From files, which are read as the ``files`` with light are; from histograms by name; or one for all channels."""

    def __init__(self, source: Any, request: Request, files: Iterable[str], merge: bool) -> None:
        paths = expand(source) if is_paths(source) else []
        self._is_for_all = not (paths or isinstance(source, Mapping))
        if paths:
            # Without light, the user's own axis may not hold the pedestal's tails.
            whole = Part(runs_of(paths, merge), Share())
            held = read_part(whole, replace(request, axis=None), None, None, progress=False)
        else:
            named = {"": source} if self._is_for_all else source
            held = in_memory({str(name): as_hist(spectrum) for name, spectrum in named.items()})
        if held.listing.refused:
            raise ReadError(f"The pedestal run cannot be read. {next(iter(held.listing.refused.values()))}")
        are_traces = any("integration" in reading_notes(spectrum) for spectrum in held.spectra)
        if paths and are_traces and request.window is None:
            raise ParameterError(
                "The pedestal run's traces have no light to place a window by. Give --window, and --baseline and "
                "--polarity if they are not plain, so that both runs are summed alike."
            )
        self._entries, self._spectra = held.listing.entries, held.spectra
        self._match = Matcher(self._entries, files)

    def find(self, file: str, channel: str, is_alone: bool) -> tuple[Any, bytes]:
        """The spectrum, or None, with its digest. A file's only spectrum takes the only pedestal run by any name."""
        row = self._match(file, channel)
        if self._is_for_all or (is_alone and len(self._spectra) == 1):
            row = 0
        return (None, b"") if row is None else (self._spectra[row], self._entries[row].digest)
