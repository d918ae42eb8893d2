"""Writing files without putting the earlier ones at risk."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import SiPMError, listing


def check_writable(path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse a path early, before the work whose result it is to hold."""
    path = Path(path)
    if path.is_dir():
        raise SiPMError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not path.parent.is_dir():
        raise SiPMError(f"Cannot write {path}: the folder {path.parent} does not exist. Create it first.")
    if path.exists() and any(Path(one).exists() and path.samefile(one) for one in inputs):
        raise SiPMError(f"{path} is an input, and would be overwritten. Choose another name.")


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """A temporary path that replaces ``path`` once the block has written it whole."""
    check_writable(path)
    path = Path(path)
    temporary = path.with_name(f".{path.stem}.{os.getpid()}{path.suffix}")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise SiPMError(
            f"Cannot write {path}: {error.strerror or error}. Any earlier file is unchanged. "
            "Free some space or choose another folder."
        ) from error
    finally:
        temporary.unlink(missing_ok=True)


def _other_objects(path: Path, name: str) -> list[str]:
    import uproot

    try:
        with path.open("rb") as stream, uproot.open(stream) as file:
            return [key for key in file.keys(cycle=False) if key != name and not name.startswith(f"{key}/")]
    except (OSError, ValueError):  # absent, or no ROOT file
        return []


def write_tree(path: str | Path, name: str, branches: Mapping[str, Any]) -> None:
    """Write NumPy or awkward arrays as a TTree. Assigning them to a key would write an RNTuple."""
    import awkward as ak
    import uproot

    if others := _other_objects(Path(path), name):
        raise SiPMError(f"Writing {path} would delete what it holds: {listing(others)}. Choose another name.")
    arrays = {key: ak.to_packed(array) for key, array in branches.items()}
    with atomic_path(path) as temporary, uproot.recreate(temporary) as file:
        file.mktree(name, {key: array.type.content for key, array in arrays.items()}).extend(arrays)
