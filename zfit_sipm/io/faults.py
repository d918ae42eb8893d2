"""Turning what goes wrong in reading into one message that names the file and the true cause."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import MissingExtraError, ReadError, SiPMError
from .share import TooManyError

_ALL_ROWS = 999_999_999_999


class Question(ReadError):
    """Several readings remain. Each of the ``answers`` has the options that choose one."""

    def __init__(self, message: str, *answers: Mapping[str, Any]) -> None:
        super().__init__(message)
        self.answers = answers


def damaged_row(fault: str, row: int, first: int = 0, stop: int | None = None) -> Question:
    """The rows that are read run from ``first`` to ``stop``, if that is known. The longer side is offered."""
    is_early = row == first or (stop is not None and row - first < stop - row - 1)
    rows = (row + 1, stop or _ALL_ROWS) if is_early else (first, row)
    return Question(
        f"{fault}. To read only the rows {'after' if is_early else 'before'} it, give --rows {rows[0]} {rows[1]}.",
        {"rows": rows},
    )


def is_a_trace() -> Question:
    return Question(
        "its values follow their neighbours, so they are no events, and they are no counts. For one long trace give "
        "--kind pulses, and for one trace after another --record-length. Of a histogram, give the raw counts.",
        {"kind": "pulses"},
    )


def cause_of(error: BaseException) -> str:
    return f"{type(error).__name__}: {next(iter(str(error).strip().splitlines()), '')[:200]}"


@contextmanager
def damaged_by(*kinds: type[Exception]) -> Iterator[None]:
    """For a library's calls, in which errors of these kinds can only come from the file's own bytes."""
    try:
        yield
    except SiPMError:
        raise
    except kinds as error:
        raise ReadError(f"it is damaged ({cause_of(error)}). Copy it again.") from error


@contextmanager
def naming(path: str) -> Iterator[None]:
    try:
        yield
    except (MissingExtraError, TooManyError):
        raise
    except Question as error:
        raise Question(f"{path}: {error}", *error.answers) from error
    except SiPMError as error:
        raise ReadError(f"{path}: {error}") from error
    except FileNotFoundError as error:
        raise ReadError(f"{path}: there is no such file. Check the path.") from error
    except IsADirectoryError as error:
        raise ReadError(f"{path}: it is a folder. Give its files, such as {Path(path) / '*.root'}.") from error
    except PermissionError as error:
        raise ReadError(f"{path}: {error.strerror}. Give a file that you can read.") from error
    except OSError as error:
        raise ReadError(
            f"{path}: it cannot be read or reached ({cause_of(error)}). Check the disk or the address."
        ) from error
    except MemoryError as error:
        raise ReadError(f"{path}: there is not enough memory to read it. Read fewer channels at a time.") from error
    except ImportError as error:
        raise MissingExtraError(
            f"{path}: reading it needs a library that is missing ({cause_of(error)}). Install that."
        ) from error
    except Exception as error:
        raise ReadError(
            f"{path}: the reader failed ({cause_of(error)}). This is a fault of zfit-sipm; please report it."
        ) from error
