"""The settings that a file states beside its data, such as the bias."""

import re
from collections.abc import Iterator
from pathlib import Path

from ...errors import SiPMError
from .compressed import unpacked
from .containers import hdf5, root
from .encoding import decoded, is_binary

_HEAD = 2**14  # bytes
_SETTING = re.compile(r"^[#%/* \t]*([^\W\d][^:=\n]{0,60}?)[ \t]*[:=][ \t]*(\S.*?)[ \t]*$", re.M)
_IN_USE, _BLOCK = re.compile(r"channel in use", re.I), re.compile(r"ch(annel)?\.?", re.I)

Setting = tuple[str, str]


def _of_text(text: str) -> Iterator[Setting]:
    """A header may have a block for each channel of its power supply, and say which is in use."""
    settings, block = _SETTING.findall(text), None
    in_use = next((value for name, value in settings if _IN_USE.fullmatch(name)), None)
    for name, value in settings:
        block = value if _BLOCK.fullmatch(name) else block
        if in_use is None or block in (None, in_use):
            yield name, value


def _of_root(path: Path) -> Iterator[Setting]:
    import uproot

    with path.open("rb") as stream, uproot.open(stream) as file:
        for name, stored in file.items(filter_classname=["TParameter*", "TNamed", "TObjString"], cycle=False):
            is_text = isinstance(stored, str)
            yield name, str(stored if is_text else stored.all_members.get("fVal", stored.all_members.get("fTitle")))


def _of_hdf5(path: Path) -> Iterator[Setting]:
    with hdf5.open_file(str(path)) as file:
        for name, value in file.attrs.items():
            yield name, value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def header_of(path: str) -> list[Setting]:
    """A text file's lines of ``name: value``, a ROOT file's named values, or an HDF5 file's attributes.

    A file that cannot be read has none. Reading its spectra says why.
    """
    if root.is_url(path) or not Path(path).is_file():
        return []
    try:
        with unpacked(Path(path)) as file, file.open("rb") as stream:
            if root.recognises(file, head := stream.read(_HEAD)):
                return list(_of_root(file))
            if hdf5.recognises(file, head):
                return list(_of_hdf5(file))
            return [] if is_binary(head) else list(_of_text(decoded(head)))
    except (SiPMError, OSError, ValueError):
        return []
