"""Opening a ROOT file, and finding the histograms and trees in it."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import hist
import numpy as np
import uproot

from ..errors import ReadError, SiPMError, import_extra, listing
from .histogram import make_hist
from .limits import MAX_BINS, MAX_CHANNELS, MAX_OBJECT_BYTES, check_limit
from .request import Request

_KINDS = {"TH1[CSILFD]": "TH1", "TH2[CSILFD]": "TH2", "TTree|TNtupleD?|ROOT::(Experimental::)?RNTuple": "tree"}
LEAST_ENTRIES = 10  # a smaller tree beside others holds a run's settings


def is_url(path: str) -> bool:
    return re.match(r"[A-Za-z][\w+.-]+://", path) is not None


def is_root(path: str) -> bool:
    if is_url(path) or path.lower().endswith(".root"):
        return True
    with Path(path).open("rb") as file:
        return file.read(5) == b"root\0"


@contextmanager
def naming(path: str) -> Iterator[None]:
    """Turn whatever goes wrong in reading into one message that names the file."""
    try:
        yield
    except SiPMError as error:
        if isinstance(error, ImportError):
            raise
        raise ReadError(f"{path}: {error}") from error
    except FileNotFoundError as error:
        raise ReadError(f"{path}: there is no such file. Check the path.") from error
    except IsADirectoryError as error:
        raise ReadError(f"{path}: it is a folder. Give its files, such as {Path(path) / '*.root'}.") from error
    except PermissionError as error:
        raise ReadError(f"{path}: {error.strerror}. Give a file that you can read.") from error
    except Exception as error:  # damaged data can fail anywhere in a decompressor or in uproot
        cause = next(iter(str(error).strip().splitlines()), "")[:200]
        raise ReadError(
            f"{path}: it is damaged or cannot be reached ({type(error).__name__}: {cause}). Copy it again."
        ) from error


@contextmanager
def open_root(path: str) -> Iterator[Any]:
    with ExitStack() as stack:
        source: Any = path
        if path.startswith("http"):
            import_extra("aiohttp", "remote")
        elif not is_url(path):
            source = stack.enter_context(Path(path).open("rb"))
            if (start := source.read(4)) != b"root":
                raise ReadError(("it is not a ROOT file" if start else "it is empty") + ". Check how it was written.")
            if Path(path).stat().st_size < 512:
                raise ReadError("it is truncated. Copy it again.")
        file = stack.enter_context(uproot.ReadOnlyFile(source, array_cache=None, object_cache=None))
        if not is_url(path) and file.fEND > (size := Path(path).stat().st_size):
            raise ReadError(f"it is truncated: it has {size:,} of {file.fEND:,} bytes. Copy it again.")
        directory = file.root_directory
        if not directory.keys(recursive=False):
            raise ReadError(
                "it lists no objects, so it is empty or was never closed. "
                "Wait for the DAQ to finish, or recover it with ROOT's TFile::Recover."
            )
        yield directory


def contents(directory: Any) -> dict[str, str]:
    """``TH1``, ``TH2`` or ``tree`` for each object that can hold spectra, by name without its cycle."""
    found = {}
    for key, classname in directory.classnames().items():
        for pattern, kind in _KINDS.items():
            if re.fullmatch(pattern, classname):
                found[key.rpartition(";")[0]] = kind
    return found


def choose_objects(directory: Any, request: Request) -> dict[str, str]:
    """Histograms, or one tree."""
    found = contents(directory)
    if not found:
        raise ReadError(f"it holds no histogram and no tree, only: {listing(directory.keys(cycle=False))}.")
    if request.key is not None:
        key = re.sub(r";\d+$", "", request.key.strip("/"))
        if key in found:
            return {request.key.strip("/"): found[key]}
        matching = {n: kind for n, kind in found.items() if fnmatchcase(n, key) or n.startswith(f"{key}/")}
        if not matching:
            raise ReadError(f"there is no histogram or tree '{request.key}'. Choose from: {listing(found)}.")
        found = matching
    trees = [name for name, kind in found.items() if kind == "tree"]
    settings = [name for name in trees if directory[name].num_entries < LEAST_ENTRIES]
    if len(settings) < len(found):
        found = {name: kind for name, kind in found.items() if name not in settings}
    if request.branches and (trees := [name for name in trees if name in found]):
        holding = [name for name in trees if set(request.branches) <= set(directory[name].keys())]
        found = dict.fromkeys(holding or trees, "tree")
    if "tree" in found.values() and len(found) > 1:
        raise ReadError(f"it holds several things to read. Choose with --key from: {listing(found)}.")
    return found


def _channel_axis(histogram: Any) -> int:
    def looks_like_channels(axis: Any) -> tuple[bool, bool, int]:
        title = axis.member("fTitle").lower()
        named = re.search(r"\bch|sipm|pixel|\bid\b", title) and not re.search("charge|adc|qdc", title)
        return bool(named), bool(np.allclose(np.diff(axis.edges()), 1)), -len(axis)

    return int(looks_like_channels(histogram.axis(1)) > looks_like_channels(histogram.axis(0)))


def read_histograms(directory: Any, name: str, kind: str) -> dict[str, hist.Hist]:
    check_limit(directory.key(name).fObjlen, MAX_OBJECT_BYTES, f"bytes in '{name}'", "Rebin or split it.")
    stored = directory[name]
    counts, variances = stored.values(flow=True), stored.variances(flow=True)
    if kind == "TH1":
        check_limit(len(counts), MAX_BINS, f"bins in '{name}'", "Rebin it.")
        axis = stored.axis()
        return {} if axis.labels() else {name: make_hist(axis.edges(), counts, variances, axis.member("fTitle"))}
    across = _channel_axis(stored)
    channels, axis = stored.axis(across), stored.axis(1 - across)
    check_limit(len(channels), MAX_CHANNELS, f"channels in '{name}'", "Split it.")
    edges = channels.edges()
    numbers = np.ceil(edges[:-1] - 1e-9).astype(int) if np.allclose(np.diff(edges), 1) else range(len(channels))
    note = f"The {'xy'[across]} axis of '{name}' was taken for the channel."
    return {
        f"{name}[{number}]": make_hist(axis.edges(), row, variance, axis.member("fTitle"), notes=[note])
        for number, row, variance in zip(
            numbers, np.moveaxis(counts, across, 0)[1:-1], np.moveaxis(variances, across, 0)[1:-1], strict=True
        )
    }
