"""The results of many channels."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from ... import __version__
from ...errors import listing
from ...files import check_ending, write_csv
from ...results.result import FitResult
from ..constants.briefs import Brief, table_of
from ..constants.conversion import to_pe
from ..exports.corrections import write_corrections
from ..exports.flat import flat_table
from ..exports.root import write_root
from . import document
from .store import Packed, StoredResults


@dataclass(repr=False)
class Calibration:
    """One result for each channel. Iterate over it, or index it by position, channel or ``(file, channel)``.

    Attributes:
        results: A list; with ``on_disk``, a sequence that reads each result when it is asked for.
        options: The options of reading and fitting.
        inputs: Path, size and modification time of each input file.
        refused: The message for each input that could not be read.
        version: The version of the package that made the fits.
        created: When they were made, in ISO 8601. Empty if that is unknown.
        resumed: How many results came from an interrupted run with the same output. This is not stored.
    """

    results: list[FitResult] | StoredResults
    options: dict[str, Any] = field(default_factory=dict)
    inputs: list[dict[str, Any]] = field(default_factory=list)
    refused: list[str] = field(default_factory=list)
    version: str = __version__
    created: str = ""
    resumed: int = 0

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[FitResult]:
        return iter(self.results)

    def __getitem__(self, key: int | str | tuple[str, str]) -> FitResult:
        if isinstance(key, int | np.integer):
            return self.results[key]
        named: list[Any] = self.results if isinstance(self.results, list) else self.briefs
        found = [index for index, one in enumerate(named) if key in (one.channel, (one.file, one.channel))]
        if len(found) != 1:
            advice = "Give (file, channel)." if found else f"Choose from: {listing(one.channel for one in named)}."
            raise KeyError(f"{len(found)} results are called {key!r}. {advice}")
        return self.results[found[0]]

    def __repr__(self) -> str:
        return f"<Calibration of {len(self)} channels, {sum(brief.valid for brief in self.briefs)} valid>"

    @property
    def briefs(self) -> list[Brief]:
        """Each result's numbers and verdict, without its spectrum."""
        return self.results.briefs if isinstance(self.results, StoredResults) else list(map(Brief.of, self.results))

    @property
    def has_requirement(self) -> bool:
        """Whether the channels were held to a specification, with ``require``."""
        return bool(self.options.get("require"))

    def column(self, name: str, errors: bool = False, *, doubted: bool = True) -> np.ndarray:
        """A parameter, a derived quantity or ``"chi2/ndf"`` for each channel; NaN where it is not valid or absent.

        With ``doubted=False``, it is also NaN where the result doubts it.
        """
        return np.array(table_of(self.briefs, name, doubted)[int(errors)])

    def to_pe(self, charges: Any, channel: Any = None, *, board: int | None = None) -> Any:
        """Charges in photoelectrons: (charge - pedestal) / gain, so that the peaks lie on whole numbers.

        A channel that is not valid, that doubts its pedestal or that is missing gives NaN.

        Args:
            charges: A number, or a NumPy or awkward array of any shape.
            channel: A name, ``(file, name)`` or a number; or an array of names or numbers that broadcasts against the
                charges. A number is the one that ends the channel's name, or its position if the names have none.
                By default the last axis counts the channels, unless there is only one.
            board: Its number. It is needed where the charges are of one board of several.
        """
        return to_pe(self.briefs, charges, channel, board)

    def save(self, path: str | Path) -> None:
        """Write the calibration file; or, if the name ends in .csv or .root, a table. The write is atomic."""
        check_ending(path, "calibration")
        results, ending = self.results, Path(path).suffix.lower()
        if ending == ".csv":
            write_csv(path, flat_table(self.briefs, self.has_requirement))
        elif ending == ".root":
            write_root(path, flat_table(self.briefs, self.has_requirement), results)
        else:
            is_stored = isinstance(results, StoredResults)
            lines = map(results.line, range(len(self))) if is_stored else (Packed.of(one).line for one in results)  # type: ignore[union-attr]
            head = {name: getattr(self, name) for name in ("version", "created", "options", "inputs", "refused")}
            document.write(Path(path), head, lines)

    def to_correctionlib(self, path: str | Path) -> None:
        """Write the corrections ``gain``, ``pedestal``, ``pe`` and ``usable`` as correctionlib's JSON.

        Their inputs are the channel's integers, such as the board and the channel, and for ``pe`` the charge.
        """
        write_corrections(path, self.briefs, f"Made by zfit-sipm {self.version}. {self.created}".strip())

    @classmethod
    def load(cls, path: str | Path, *, on_disk: bool = False) -> Self:
        """Read a calibration file. Its results give plots and PDFs without a refit.

        With ``on_disk`` they wait in a temporary file, and only their numbers stay in memory.
        """
        if on_disk:
            stored = StoredResults()
            return cls(stored, **document.read(path, lambda result: stored.add(Packed.of(result))))
        results: list[FitResult] = []
        return cls(results, **document.read(path, results.append))


def as_calibration(source: Calibration | str | Path) -> Calibration:
    return source if isinstance(source, Calibration) else Calibration.load(source, on_disk=True)
