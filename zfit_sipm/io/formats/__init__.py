"""The file formats. Each only turns bytes into columns or histograms.

A format is a module with ``recognises(path, head)``, for the file's first bytes, and a context manager
``opened(path, title, request)`` that yields its contents. Text takes whatever no other format claims.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ...errors import ReadError
from ..columns.base import Contents
from ..request import Request
from . import compressed, unsupported
from .containers import hdf5, numpy_files, parquet, root
from .digitisers import compass, drs4, janus, wavecatcher, wavedump, wavedump2, wavedump_text
from .encoding import is_binary
from .scopes import lecroy, scope_text
from .text import excel, maestro
from .text import table as text

_CONTAINERS = root, excel, numpy_files, hdf5, parquet
_WITH_A_MARK = drs4, lecroy, wavedump_text, wavecatcher, unsupported, maestro, janus
_FORMATS = (*_CONTAINERS, *_WITH_A_MARK, wavedump, wavedump2, compass, scope_text)
_HEAD = 4096


@contextmanager
def opened(path: str, request: Request) -> Iterator[Contents]:
    """Whatever the format, and also if it is compressed."""
    with ExitStack() as stack:
        if root.is_url(path):
            yield stack.enter_context(root.opened(path, "", request))
            return
        file = stack.enter_context(compressed.unpacked(Path(path)))
        with file.open("rb") as stream:
            if not (head := stream.read(_HEAD)):
                raise ReadError("it is empty. Check how it was written.")
        form = next((form for form in _FORMATS if form.recognises(file, head)), text)
        if request.record_length and form in (text, compass) and (is_binary(head) or b"\0" in head):
            form = wavedump
        elif form not in (text, scope_text, *_CONTAINERS):
            request.refuse("a file that gives the length of its records, or has none", "record_length")
        if form not in (text, compass):
            request.refuse("a file that is not plain text", "decimal")
        yield stack.enter_context(form.opened(str(file), file.stem, request))
