"""Writing files without putting the earlier ones at risk."""

import csv
import math
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import ParameterError, SiPMError, listing, printable

#: The endings under which each kind of output can be written.
ENDINGS = {
    "calibration": (".json", ".csv", ".root"),
    "report": (".html", ".htm"),
    "figure": (".png", ".pdf", ".svg", ".eps", ".ps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp", ".svgz", ".pgf"),
    "correction set": (".json",),
    "table": (".csv",),
    "tree": (".root",),
}
#: What a calibration's ROOT file holds.
ROOT_TABLE = ("calibration", "constants", "spectra", "curves")
_OTHER_ENDINGS = (
    ".xlsx .xls .ods .tsv .h5 .hdf5 .parquet .feather .npy .npz .pkl .pickle .yaml .yml .xml .gz .zip .sqlite .db .docx"
)


def check_ending(path: str | Path, kind: str) -> None:
    """A calibration or a report may have any ending that does not promise another format."""
    ending, own = Path(path).suffix.lower(), ENDINGS[kind]
    is_taken = ending in _OTHER_ENDINGS.split() or any(ending in endings for endings in ENDINGS.values())
    if ending not in own and (is_taken or kind not in ("calibration", "report")):
        raise ParameterError(f"Cannot write a {kind} as {path}. End the name with {' or '.join(own[:3])}.")


def _target(path: Path) -> Path:
    """A symbolic link is followed, so that it stays one."""
    return Path(os.path.realpath(path)) if path.is_symlink() else path


def check_writable(path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    path = Path(path)
    if path.is_dir():
        raise SiPMError(f"Cannot write {path}: it is a folder. Give a file name.")
    if path.exists() and not path.is_file():
        raise SiPMError(f"Cannot write {path}: it is a pipe or a device, which would be replaced. Give a file name.")
    if not _target(path).parent.is_dir():
        raise SiPMError(f"Cannot write {path}: the folder {_target(path).parent} does not exist. Create it first.")
    if path.exists() and any(Path(one).exists() and path.samefile(one) for one in inputs):
        raise SiPMError(f"{path} is an input, and would be overwritten. Choose another name.")


def check_outputs(outputs: Iterable[tuple[str | Path | None, str]], inputs: Sequence[str | Path] = ()) -> None:
    """Try each path for its kind of output, before the work whose results they are to hold."""
    taken: set[Path] = set()
    for path, kind in ((Path(path), kind) for path, kind in outputs if path is not None):
        try:
            check_writable(path, inputs)
            if path.resolve() in taken:
                raise SiPMError(f"Two outputs would be written to {path}. Give each its own name.")
            _beside(path).touch()
            _beside(path).unlink()
        except OSError as error:
            raise SiPMError(f"Cannot write {path}: {error.strerror}. Choose another name or folder.") from error
        taken.add(path.resolve())
        check_ending(path, kind)
        if kind == "calibration" and path.suffix.lower() == ".root":
            check_replaceable(path, *ROOT_TABLE)


def _beside(path: Path) -> Path:
    return _target(path).with_name(f".{path.stem}.{os.getpid()}{path.suffix}")


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """A temporary path that replaces ``path`` once the block has written it whole."""
    check_writable(path)
    path = Path(path)
    temporary = _beside(path)
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, temporary)
        temporary.replace(_target(path))
    except OSError as error:
        raise SiPMError(
            f"Cannot write {path}: {error.strerror or error}. Any earlier file is unchanged. "
            "Free some space or choose another folder."
        ) from error
    finally:
        temporary.unlink(missing_ok=True)


def check_replaceable(path: str | Path, name: str, *companions: str) -> None:
    """A ROOT file may hold nothing but an earlier output: this tree, and with it those trees or folders."""
    import uproot

    try:
        with Path(path).open("rb") as stream, uproot.open(stream) as file:
            keys = file.keys(cycle=False)
        others = [key for key in keys if key != name and not name.startswith(f"{key}/")]
        others = [key for key in others if name not in keys or key.partition("/")[0] not in companions]
    except (OSError, ValueError):  # absent, or no ROOT file
        return
    if others:
        raise SiPMError(f"Writing {path} would delete what it holds: {listing(others)}. Choose another name.")


@contextmanager
def root_file(path: str | Path) -> Iterator[Any]:
    """Written atomically. uproot gets no name, in which it would take :: for a chain of file systems."""
    import uproot

    with atomic_path(path) as temporary, temporary.open("w+b") as stream, uproot.recreate(stream) as file:
        yield file


def add_tree(file: Any, name: str, branches: Mapping[str, Any] | Iterable[Mapping[str, Any]]) -> None:
    """NumPy or awkward arrays, or chunks of them, as a TTree. Assigning them to a key would write an RNTuple."""
    import awkward as ak

    tree = None
    for chunk in [branches] if isinstance(branches, Mapping) else branches:
        arrays = {key: ak.to_packed(array) for key, array in chunk.items()}
        if tree is None:
            tree = file.mktree(name, {key: array.type.content for key, array in arrays.items()})
        tree.extend(arrays)


def write_tree(path: str | Path, name: str, branches: Mapping[str, Any] | Iterable[Mapping[str, Any]]) -> None:
    check_replaceable(path, name)
    with root_file(path) as file:
        add_tree(file, name, branches)


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):  # an apostrophe keeps a spreadsheet from running it as a formula
        return printable(f"'{value}" if value.lstrip()[:1] in tuple("=+-@") else value)
    value = value.item() if hasattr(value, "item") else value
    return "" if math.isnan(value) else int(value) if isinstance(value, bool) else value


def write_csv(path: str | Path, columns: Mapping[str, Any]) -> None:
    with atomic_path(path) as temporary, temporary.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(map(printable, columns))
        writer.writerows(map(_csv_cell, row) for row in zip(*columns.values(), strict=True))
