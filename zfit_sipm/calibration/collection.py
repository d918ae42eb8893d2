"""The results of many channels, and the file that stores them."""

import json
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from .. import __version__
from ..errors import ReadError, listing
from ..files import atomic_path
from ..results.records import FORMAT, from_record, to_record
from ..results.result import FitResult
from . import export


@dataclass(repr=False)
class Calibration:
    """One result for each channel. Iterate over it, or index it by position, channel or ``(file, channel)``.

    Attributes:
        options: The options of reading and fitting.
        inputs: Path, size and modification time of each input file.
        refused: The message for each input that could not be read.
        version: The version of the package that made the fits.
    """

    results: list[FitResult]
    options: dict[str, Any] = field(default_factory=dict)
    inputs: list[dict[str, Any]] = field(default_factory=list)
    refused: list[str] = field(default_factory=list)
    version: str = __version__

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[FitResult]:
        return iter(self.results)

    def __getitem__(self, key: int | str | tuple[str, str]) -> FitResult:
        if isinstance(key, int | np.integer):
            return self.results[key]
        found = [result for result in self if key in (result.channel, (result.file, result.channel))]
        if len(found) != 1:
            advice = "Give (file, channel)." if found else f"Choose from: {listing(one.channel for one in self)}."
            raise KeyError(f"{len(found)} results are called {key!r}. {advice}")
        return found[0]

    def __repr__(self) -> str:
        return f"<Calibration of {len(self)} channels, {sum(result.valid for result in self)} valid>"

    def column(self, name: str, errors: bool = False, *, doubted: bool = True) -> np.ndarray:
        """A parameter, a derived quantity or ``"chi2/ndf"`` for each channel; NaN where it is not valid or absent.

        With ``doubted=False``, it is also NaN where the result doubts it.
        """

        def of(result: FitResult) -> float:
            if errors:
                return (result.errors | result.derived_errors).get(name, np.nan)
            return (result.values | result.derived | {"chi2/ndf": result.reduced_chi2}).get(name, np.nan)

        return np.array(
            [of(result) if result.valid and (doubted or name not in result.doubts) else np.nan for result in self]
        )

    def save(self, path: str | Path) -> None:
        """Write the calibration file; or, if the name ends in .csv or .root, a table. The write is atomic."""
        write = {".csv": export.write_csv, ".root": export.write_root}.get(Path(path).suffix.lower(), _write_json)
        write(self, Path(path))

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a calibration file. Its results give plots and PDFs without a refit."""
        try:
            document = json.loads(Path(path).read_text(encoding="utf-8"))
            if document["format"] > FORMAT:
                raise ReadError(
                    f"{path} has format {document['format']}, and this version reads up to {FORMAT}. Upgrade zfit-sipm."
                )
            results = [from_record(record) for record in document["results"]]
            return cls(results, *(document[name] for name in ("options", "inputs", "refused", "version")))
        except ReadError:
            raise
        except OSError as error:
            raise ReadError(f"{path}: {error.strerror}. Check the path.") from error
        except (ValueError, KeyError, TypeError, zlib.error) as error:
            raise ReadError(f"{path} is not a whole calibration file. Write one with --output FILE.json.") from error


def _write_json(calibration: Calibration, path: Path) -> None:
    """One result a line, so that memory stays level and the file can be searched."""
    head = {"format": FORMAT} | {
        name: getattr(calibration, name) for name in ("version", "options", "inputs", "refused")
    }
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        file.write(json.dumps(head, allow_nan=False)[:-1] + ', "results": [')
        for index, result in enumerate(calibration):
            file.write(("," if index else "") + "\n" + json.dumps(to_record(result), allow_nan=False))
        file.write("\n]}\n")
