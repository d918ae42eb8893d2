"""From the bytes of a text file to characters."""

import codecs
import re

_MOST_ODD = 0.2  # of the characters; most low bytes of a 16-bit stream are no letters
_NUMBER_CELL = re.compile(r"(^|[,;| \t])-?[0-9][0-9.]*([,;| \t]|$)")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def encoding_of(head: bytes) -> str:
    """Only titles can differ between code pages, so Latin-1 stands for all."""
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        return marked
    if head[:400].count(0) > len(head[:400]) / 3:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "latin-1"
    return "utf-8-sig"


def is_binary(head: bytes) -> bool:
    """Other scripts are told from raw samples by their encoding, or by the numbers in their lines."""
    encoding = encoding_of(head)
    text = head.decode(encoding, errors="ignore").rstrip("\0\x1a\r\n")
    lines = re.split(r"[\r\n]+", text)[:-1]
    has_rows = len(lines) > 2 and 2 * sum(map(bool, map(_NUMBER_CELL.search, lines))) > len(lines)
    is_foreign = encoding == "latin-1" and not has_rows
    odd = re.findall(r"[^\t\n\r -~]" if is_foreign else r"[\x01-\x08\x0b\x0e-\x1f]", text)
    return "\0" in text or len(odd) > _MOST_ODD * len(text) + 20


def normalised(text: str) -> str:
    """With the plain minus sign and space."""
    if text.isascii():
        return text
    return text.replace("\u2212", "-").replace("\ufeff", "").replace("\xa0", " ").replace("\u202f", " ")


def decoded(raw: bytes) -> str:
    text = raw.decode(encoding_of(raw), errors="replace").rstrip("\0\x1a")
    return normalised(text.replace("\r\n", "\n").replace("\r", "\n"))
