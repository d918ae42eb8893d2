"""From the bytes of a text file to a table of numbers."""

import codecs
import re
from collections import Counter
from pathlib import Path

import numpy as np

from ..errors import ReadError
from .limits import MAX_TEXT_BYTES, check_limit
from .tables import Table

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan|inf(inity)?)", re.I | re.A)
_NUMERIC_START = re.compile(r"""[\s"';,|]*([-+]?[.,]?\d|[-+]?(nan|inf|infinity)\b)""", re.I)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NOT_DATA = re.compile(r"[^\W\d_eE]|\d[-/:]\d|\d\.\d+\.\d")  # words, dates and times
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")  # but not a spreadsheet's error
_REMARK = re.compile(r"[;,\t](?!\s*(nan|inf))[\s\"']*[^\W\d][^;,\t]*$", re.I)  # a last column of words
_SAMPLED_LINES = 400

Line = tuple[int, str]


def decoded(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and raw[:400].count(0) > len(raw[:400]) / 3:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("latin-1")  # only titles can differ between code pages
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise ReadError("it is neither ROOT, NumPy nor text. Convert it to one of these.")
    return text.replace("\u2212", "-").replace("\ufeff", "")


def _cells(line: str, separator: str | None) -> list[str]:
    if separator == "," and '"' in line:
        cells = re.findall(r'(?:^|,)\s*("[^"]*"|[^,]*)', line)
    else:
        cells = line.split(separator)
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    filled = [index for index, cell in enumerate(cells) if cell]
    if separator == "\t" or not filled:  # several tabs in a row only line the columns up
        return [cells[index] for index in filled]
    return cells[filled[0] : filled[-1] + 1]


def _is_numeric(cells: list[str]) -> bool:
    return bool(cells) and all(map(_NUMBER.fullmatch, cells))


def _separator(lines: list[Line], title: str) -> str | None:
    """None is white space, which also serves for one column."""
    texts = [text for _, text in lines[:: max(len(lines) // _SAMPLED_LINES, 1)]]

    def score(separator: str | None) -> int:
        rows = [_cells(text, separator) for text in texts]
        return max(Counter(len(row) for row in rows if _is_numeric(row)).values(), default=0)

    scores = {separator: score(separator) for separator in (";", "\t", "|", None, ",")}
    best = max(scores, key=lambda separator: scores[separator])
    rows = [row for _, text in lines if _is_numeric(row := _cells(text, ","))]
    if best == "," or scores[","] < scores[best] or not all(len(row) == 2 for row in rows):
        return best
    # "12,5" is one number or two. Two, if a title says so or the first ones are evenly spaced.
    steps = np.diff([float(row[0].replace(",", ".")) for row in rows])
    return "," if len(_cells(title, ",")) == 2 or (steps > 0).all() or (steps < 0).all() else best


def _check_grouping(rows: list[tuple[int, list[str]]]) -> None:
    """Among whole numbers, 1.234 and 1,234 may be a thousand and more, or a little over one."""
    for column in zip(*(cells for _, cells in rows), strict=True):
        marked = [index for index, cell in enumerate(column) if "." in cell or "," in cell]
        others = len(column) - len(marked)
        if marked and others and all(_GROUPED.fullmatch(column[index]) for index in marked):
            raise ReadError(
                f"line {rows[marked[0]][0]}: '{column[marked[0]]}' may have a thousands separator or a decimal "
                "mark. Save the file without thousands separators."
            )


def _lines(path: str) -> list[Line]:
    """Those that hold anything, with their numbers."""
    check_limit(Path(path).stat().st_size, MAX_TEXT_BYTES, "bytes of text", "Convert the file to ROOT or .npy.")
    numbered = enumerate(re.split(r"\r\n|\r|\n", decoded(Path(path).read_bytes())), start=1)
    return [(number, text) for number, text in numbered if text.strip().strip("\"';,| \t")]


def _data_rows(lines: list[Line], numeric: list[int], separator: str | None) -> dict[int, list[str]]:
    """The cells of the lines that have the commonest number of numbers, by their index in ``lines``."""
    rows = {index: cells for index in numeric if _is_numeric(cells := _cells(lines[index][1], separator))}
    width = Counter(map(len, rows.values())).most_common(1)[0][0] if rows else 0
    data = [index for index, cells in rows.items() if len(cells) == width]
    # A number or two in the header, with words after them, are not yet the data.
    while len(data) > 50 and data[1] - data[0] > 1 and data[0] > 0 and data[0] + 1 not in numeric and data[0] < 200:
        data.pop(0)
    return {index: rows[index] for index in data}


def _table_start(lines: list[Line], numeric: set[int], first: int, separator: str | None, width: int) -> int:
    """Damaged rows just before the ``first`` whole one belong to the table, and not to its titles."""
    while first - 1 in numeric and not _NOT_DATA.search(lines[first - 1][1]):
        first -= 1
    if first < 2:
        return first
    titles, suspect = (_cells(text, separator) for _, text in lines[first - 2 : first])
    has_titles_above = len(titles) == len(suspect) == width and not any(map(_NUMBER.fullmatch, titles))
    return first - (has_titles_above and _is_numeric(suspect[1:]))


def _damaged(line: Line, width: int) -> ReadError:
    wanted = f"{width} number{'s' * (width != 1)}" if width else "numbers"
    return ReadError(f"line {line[0]}: expected {wanted}, but found '{line[1].strip()[:60]}'. Mend or remove the line.")


def read_text(path: str) -> Table:
    lines = _lines(path)
    numeric = [index for index, (_, text) in enumerate(lines) if _NUMERIC_START.match(text)]
    if not numeric:
        raise ReadError(("it holds no lines of numbers" if lines else "it is empty") + ". Check how it was written.")
    if len(numeric) > 1 and all(_REMARK.search(lines[index][1]) for index in numeric[-_SAMPLED_LINES:]):
        lines = [(number, _REMARK.sub("", text)) for number, text in lines]
    separator = _separator([lines[index] for index in numeric], title=lines[numeric[0] - 1][1] if numeric[0] else "")
    if not (rows := _data_rows(lines, numeric, separator)):
        raise _damaged(lines[numeric[0]], width=0)

    width, last = len(rows[min(rows)]), max(rows)
    first = _table_start(lines, set(numeric), min(rows), separator, width)
    for index in [*range(first, last), *(index for index in numeric if index > last)]:
        if index not in rows and not _COMMENT.match(lines[index][1]):
            raise _damaged(lines[index], width)

    table = [(lines[index][0], cells) for index, cells in rows.items()]
    _check_grouping(table)
    numbers = np.array([[float(cell.replace(",", ".")) for cell in cells] for _, cells in table])
    names = _cells(lines[first - 1][1].lstrip("# "), separator) if first else []
    notes = ["Commas were read as decimal marks."] * any("," in cells[0] for _, cells in table if width == 1)
    return Table(numbers, names if len(set(names)) == width else [], [number for number, _ in table], notes)
