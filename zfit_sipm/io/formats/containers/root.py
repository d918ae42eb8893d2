"""ROOT files, local or remote: their histograms and trees."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import hist
import numpy as np
import uproot

from ....errors import ReadError, import_extra
from ...columns.base import GRAPH, Contents, Item, Stack
from ...histogram import make_hist, make_staircase
from ...limits import MAX_BINS, MAX_OBJECT_BYTES, check_limit
from ...request import Request
from .root_trees import RNTuple, Tree, by_uproot

_LIBRARIES = {"http": ("aiohttp", "remote"), "https": ("aiohttp", "remote"), "root": ("fsspec_xrootd", "xrootd")}
_GRAPHS = "TGraph(Errors|AsymmErrors)?"
_WAYS_OUT = {
    "TCanvas|TPad": "which uproot cannot open. In ROOT, write its histogram to a file",
    "TProfile.*|TEfficiency": "which holds means and no counts. Write the spectrum as a TH1",
    _GRAPHS: "which holds points and no counts. If they are rates against a threshold, give --kind staircase",
    "TGraph.*|TMultiGraph": "which holds points and no counts. Write the spectrum as a TH1",
    "THStack|TList|TObjArray|TMap": "whose members are not read. In ROOT, write each as a key of its own",
    "THn.*|TH2Poly": "which is not read. In ROOT, project it onto a TH1, TH2 or TH3",
    "TParameter.*|TNamed|TObjString|string": "which holds a setting. Choose a histogram or a tree",
    ".*": "which is not read. In ROOT, write the spectrum as a TH1, or the charges to a tree",
}


def is_url(path: str) -> bool:
    return re.match(r"[A-Za-z][\w+.-]+://", path) is not None


def recognises(path: Path, head: bytes) -> bool:
    return head.startswith(b"root\0") or path.suffix.lower() == ".root"


def _histogram(directory: Any, name: str) -> hist.Hist | Stack | None:
    with by_uproot(name):
        check_limit(directory.key(name).fObjlen, MAX_OBJECT_BYTES, f"bytes in '{name}'", "Rebin or split it.")
        stored = directory[name]
        counts, variances = stored.values(flow=True), stored.variances(flow=True)
        edges, titles = [axis.edges() for axis in stored.axes], [axis.member("fTitle") for axis in stored.axes]
    if counts.ndim > 1:
        return Stack(counts, variances, tuple(edges), tuple(titles))
    check_limit(len(counts), MAX_BINS, f"bins in '{name}'", "Rebin it.")
    return None if stored.axis().labels() else make_hist(edges[0], counts, variances, titles[0])


def _graph(directory: Any, name: str) -> hist.Hist:
    with by_uproot(name):
        check_limit(directory.key(name).fObjlen, MAX_OBJECT_BYTES, f"bytes in '{name}'", "Split it.")
        members = directory[name].all_members
    x, y, errors = members["fX"], members["fY"], members.get("fEY", members.get("fEYhigh"))
    return make_staircase(x, y, None if errors is None else np.asarray(errors, float), "", [])


def _item(directory: Any, key: str, classname: str, request: Request) -> Item | None:
    if request.kind == "staircase" and re.fullmatch(_GRAPHS, classname):
        return Item(GRAPH, partial(_graph, directory, key), has_columns=False)
    if re.fullmatch("TH[123][CSILFD]", classname):
        return Item(classname[:3], partial(_histogram, directory, key), has_columns=False)
    if re.fullmatch("TTree|TNtupleD?", classname):
        return Item("tree", partial(Tree, directory, key))
    if re.fullmatch("ROOT::(Experimental::)?RNTuple", classname):
        return Item("tree", partial(RNTuple, directory, key))
    if classname.startswith("TDirectory"):
        return None
    way_out = next(text for classes, text in _WAYS_OUT.items() if re.fullmatch(classes, classname, re.S))
    return Item.unreadable(classname, f"is a {classname}, {way_out}")


def _directory(path: str, stack: ExitStack) -> Any:
    source: Any = path
    if not is_url(path):
        source = stack.enter_context(Path(path).open("rb"))  # noqa: SIM115
        if source.read(4) != b"root":
            raise ReadError("it is not a ROOT file. Check how it was written.")
        if Path(path).stat().st_size < 512:
            raise ReadError("it is truncated. Copy it again.")
    elif "::" in path:
        raise ReadError("an address with :: would chain file systems. Copy the file, or give a plain address.")
    elif needed := _LIBRARIES.get(path.partition(":")[0].lower()):
        import_extra(*needed)
    with by_uproot("the file's header"):
        file = stack.enter_context(uproot.ReadOnlyFile(source, array_cache=None, object_cache=None))
        if not is_url(path) and file.fEND > (size := Path(path).stat().st_size):
            raise ReadError(f"it is truncated: it has {size:,} of {file.fEND:,} bytes. Copy it again.")
        return file.root_directory


@contextmanager
def opened(path: str, title: str, request: Request) -> Iterator[Contents]:
    with ExitStack() as stack:
        directory = _directory(path, stack)
        with by_uproot("the list of objects"):
            classes = directory.classnames()
        if not classes:
            raise ReadError(
                "it lists no objects, so it is empty or was never closed. "
                "Wait for the DAQ to finish, or recover it with ROOT's TFile::Recover."
            )
        # A key without its cycle names the latest; the user may ask for an earlier one.
        keys = {
            key if key == (request.key or "").strip("/") else key.rpartition(";")[0]: name
            for key, name in classes.items()
        }
        contents = {key: item for key, classname in keys.items() if (item := _item(directory, key, classname, request))}
        yield contents
