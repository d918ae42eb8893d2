"""The calibration file: JSON with one result a line, so that it can be searched, and read in level memory."""

import json
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from ...errors import ReadError, printable
from ...files import atomic_path
from ...results.records import FORMAT, from_record
from ...results.result import FitResult

_OPENING = b', "results": [\n'
_HEAD = {"options": dict, "inputs": list, "refused": list, "version": str, "created": str}
_FAULTS = (ValueError, KeyError, TypeError, IndexError, AttributeError, OverflowError, RecursionError, zlib.error)


def write(path: Path, head: dict[str, Any], lines: Iterable[bytes]) -> None:
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        file.write(json.dumps({"format": FORMAT} | head, allow_nan=False)[:-1].encode() + _OPENING[:-1])
        for index, line in enumerate(lines):
            file.write((b",\n" if index else b"\n") + line)
        file.write(b"\n]}\n")


def is_calibration(path: str | Path) -> bool:
    """By its first bytes."""
    if not Path(path).is_file():
        return False
    with Path(path).open("rb") as file:
        return b"".join(file.read(64).split()).startswith(b'{"format":')


def _records(file: IO[bytes]) -> Iterator[Any]:
    for line in file:
        if line.strip() == b"]}":
            return
        yield json.loads(line.rstrip().removesuffix(b","))
    raise ValueError("it ends early")


def _head_and_records(file: IO[bytes]) -> tuple[dict[str, Any], Iterable[Any]]:
    if (first := file.readline()).endswith(_OPENING):
        return json.loads(first + b"]}"), _records(file)
    document = json.loads(first + file.read())  # another program has laid it out anew
    return document, document.get("results")


def _checked_head(path: str | Path, head: dict[str, Any]) -> dict[str, Any]:
    if type(head["format"]) is not int or head["format"] < 1:
        raise ValueError("its format is no number")
    if head["format"] > FORMAT:
        raise ReadError(
            f"{path} has format {head['format']}, and this version reads up to {FORMAT}. Upgrade zfit-sipm."
        )
    head = {"created": ""} | head
    for name, kind in _HEAD.items():
        if type(head[name]) is not kind:
            raise ValueError(f"'{name}' is of the wrong kind")
    if {*map(type, head["refused"])} - {str} or {*map(type, head["inputs"])} - {dict}:
        raise ValueError("its inputs are of the wrong kind")
    return {name: head[name] for name in _HEAD}


def read(path: str | Path, keep: Callable[[FitResult], Any]) -> dict[str, Any]:
    """Hands each result to ``keep``, and returns the rest."""
    where = ""
    try:
        with Path(path).open("rb") as file:
            head, records = _head_and_records(file)
            head = _checked_head(path, head)
            for number, record in enumerate(records, 1):
                where = f"result {number}: "
                keep(from_record(record))
                where = ""
            return head
    except ReadError:
        raise
    except OSError as error:
        raise ReadError(f"{path}: {error.strerror}. Check the path.") from error
    except _FAULTS as error:
        cause = "it is cut short, or no JSON" if isinstance(error, json.JSONDecodeError | UnicodeError) else str(error)
        cause = f"it lacks {cause}" if isinstance(error, KeyError) else cause
        raise ReadError(
            f"{path} is not a whole calibration file ({where}{printable(cause[:100])}). "
            "Write one with --output FILE.json."
        ) from error
