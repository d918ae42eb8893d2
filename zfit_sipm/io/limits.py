"""The sizes beyond which an input is refused, before it can exhaust the memory."""

from ..errors import ReadError

MAX_BINS = 4_000_000
MAX_CHANNELS = 200_000
MAX_TEXT_BYTES = 2**36
MAX_LINE_BYTES = 2**23
MAX_OBJECT_BYTES = 2**30
MAX_CELLS = 50_000_000  # of a sheet
#: Compressed input may grow by this factor, once it is larger than ``FREE_BYTES``. Tables of numbers grow by up to 30.
MAX_GROWTH, FREE_BYTES = 200, 2**26


def check_limit(count: float, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise ReadError(f"{count:,.0f} {what} are more than the limit of {limit:,}. {remedy}")
