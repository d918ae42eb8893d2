"""Recognising how a table is written, from the first lines of its text."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, zip_longest

from ....errors import ReadError
from ...faults import Question
from ...limits import MAX_CHANNELS, check_limit
from .cells import COMMENT, MISSING, NUMBER, TEXT, Spelling, is_blank, sort_of, split, without_quoted_words

_SEPARATORS = (";", "\t", "\t\t", "|", None, ",")
_PROBED_CHARACTERS = 20_000
_LEAST_IN_A_COLUMN = 20  # numbers in a row; fewer make no spectrum
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # 1,234 may be a thousand and more, or a little over one
_UNIT = re.compile(
    r"[\[(].*[\])]|[-1%]?|[fpnuµμmkMG]?(s|V|A|C|Hz|eV|Vs|Wb|V[·* ]?ns)|°?[CK]|a\.?u\.?|ADC|LSB|p\.?e\.?|#"
)
_ROOT_TITLES = re.compile(r"(\w+(/[A-Za-z])?:)+\w+(/[A-Za-z])?|\w+/[A-Z]")
_DECIMAL_ANSWERS = ({"decimal": "."}, {"decimal": ","})

Line = tuple[int, str]


@dataclass(frozen=True)
class Dialect:
    """How a table is written.

    Attributes:
        first_line: The number of the first row of data, from 1.
        sorts: What each cell of a row holds. Margins are ``MISSING`` throughout.
        titles: One for each cell, or none.
    """

    spelling: Spelling
    first_line: int
    sorts: list[str]
    titles: list[str]
    notes: list[str]


def fault_of(line: Line, sorts: Sequence[str]) -> str:
    numbers = sorts.count(NUMBER)
    wanted = {0: "numbers", 1: "1 number"}.get(numbers, f"{numbers} numbers")
    return f"line {line[0]}: expected {wanted}, but found '{line[1].strip()[:60]}'"


def _probed(lines: list[Line]) -> list[Line]:
    step = sum(len(text) for _, text in lines) // _PROBED_CHARACTERS + 1
    return lines[::-1][::step][::-1]


def _separator(lines: list[Line]) -> str | None:
    """The one that gives the most lines of one width, and in those the fewest cells of text for each number."""

    def score(separator: str | None) -> tuple[float, int]:
        rows = [[sort_of(cell) for cell in split(text, separator)] for _, text in lines]
        rows = [row for row in rows if NUMBER in row]
        width, times = next(iter(Counter(map(len, rows)).most_common(1)), (0, 0))
        rows = [row for row in rows if len(row) == width]
        # A separator that leaves another one inside a cell has cut a number in two.
        torn = sum(mark in cell for _, text in lines for cell in split(text, separator) for mark in ";\t")
        return round(times / len(lines), 1) - torn / len(lines) / 2, sum(row.count(NUMBER) for row in rows)

    present = [mark for mark in _SEPARATORS if mark is None or any(mark[0] in text for _, text in lines)]
    return max(present, key=score)


def _comma_separates(lines: list[Line], title: str) -> bool:
    """Whether lines such as 12,5 hold two numbers and not one."""
    pairs = [text.strip().split(",") for _, text in lines]
    if len(split(title, ",")) == 2 or not all(second.isdigit() for _, second in pairs):
        return len(split(title, ",")) == 2
    firsts = [int(first) for first, _ in pairs]
    if firsts in (sorted(set(firsts)), sorted(set(firsts), reverse=True)):
        return True
    seconds = [second for _, second in pairs]
    has_leading_zero = any(len(second) > 1 and second[0] == "0" for second in seconds)
    if has_leading_zero or max(map(len, seconds)) == 1 or (title and len(title.split()) == 1):
        return False
    if any(len(second) < max(map(len, seconds)) and second.endswith("0") for second in seconds):
        return True  # decimals of varying length end in no zero
    raise Question(
        f"line {lines[0][0]}: '{lines[0][1].strip()}' may be one number or two. "
        "Give --decimal , for one, or --decimal . for two.",
        *_DECIMAL_ANSWERS,
    )


def _has_one_column(lines: list[Line], decimal: str | None) -> bool:
    """Whether the commas of a table lie inside its numbers."""
    paired = [line for line in lines if re.fullmatch(r"\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*", line[1])]
    singles = sum(re.fullmatch(r"\s*[-+]?\d+\s*", text) is not None for _, text in lines)
    if not paired or len(paired) + singles < len(lines) / 2:
        return False
    title = next(
        (text for number, text in reversed(lines) if number < paired[0][0] and re.search("[a-zA-Z]", text)), ""
    )
    if decimal == "." and singles < 2:
        return "," not in title and all(_EITHER.fullmatch(text.strip()) for _, text in paired)
    return decimal == "," or singles > 1 or not _comma_separates(paired, title.lstrip("#/% "))


def _decimal_mark(rows: list[tuple[int, list[str]]]) -> str:
    """From the cells that can be read in one way only."""
    cells = [
        (number, column, cell) for number, row in rows for column, cell in enumerate(row) if sort_of(cell) == NUMBER
    ]
    unsure = [one for one in cells if _EITHER.fullmatch(one[2])]
    sure: Counter[str] = Counter()
    for _, _, cell in cells:
        if (marks := re.findall(r"[.,]", cell)) and not _EITHER.fullmatch(cell):
            sure[marks[-1] if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], "")] += 1
    whole = {column for _, column, cell in cells if not re.search(r"[.,]", cell)}
    certain = {column for _, column, cell in cells if re.search(r"[.,]", cell) and not _EITHER.fullmatch(cell)}
    # A dot is the usual decimal mark, so three decimals raise a doubt only among whole numbers.
    doubtful = [one for one in unsure if one[1] not in certain and (one[1] in whole or ("," in one[2] and not sure))]
    if sure and all(sure.most_common(1)[0][0] not in cell for _, _, cell in doubtful):
        return sure.most_common(1)[0][0]
    if doubtful:
        raise Question(
            f"line {doubtful[0][0]}: '{doubtful[0][2]}' may have a thousands separator or a decimal mark. "
            "Name the decimal mark, with --decimal . or --decimal ,",
            *_DECIMAL_ANSWERS,
        )
    return "."


def _title_cells(text: str, separator: str | None, sorts: list[str]) -> list[str]:
    """One for each cell of a row, or none."""
    text = re.sub(r"^\s*(#+|//|%)(?![;,\t])", "", text)
    used = [index for index, sort in enumerate(sorts) if sort != MISSING]
    cells = split(text, separator)
    if separator in (";", "\t", "|", ",") and used[-1] < len(cells) and not any(cells[len(sorts) :]):
        return (cells + [""] * len(sorts))[: len(sorts)]
    spellings = [re.findall(r"\S+(?:\s+[\[(][^\])]*[\])])?", text), re.split(r"\s{2,}|\t", text.strip())]
    spellings += [cells, *(split(text, mark) for mark in ",;")]
    if _ROOT_TITLES.fullmatch(text.strip()):
        spellings.insert(0, [cell.partition("/")[0] for cell in text.strip().split(":")])
    if len(used) == 1:
        spellings.append([text.strip()])
    if found := next((cells for cells in spellings if len(cells) == len(used)), None):
        return [dict(zip(used, found, strict=True)).get(index, "").strip("\"'") for index in range(len(sorts))]
    return []


def _titles(header: list[Line], separator: str | None, sorts: list[str]) -> list[str]:
    lines = [text for _, text in header if not re.fullmatch(r"[\s#/*=_|+-]+", text)]
    rows = [[] if " = " in text else _title_cells(text, separator, sorts) for text in lines[-2:]]
    if len(rows) == 2 and all(rows) and all(map(_UNIT.fullmatch, rows[1])) and not all(map(_UNIT.fullmatch, rows[0])):
        return rows[0]
    return rows[-1] if rows else []


def conforms(row: list[str], sorts: list[str]) -> bool:
    """Whether cells make a row of the table. A row may lack margins and remarks at its end."""
    pairs = list(zip_longest(map(sort_of, row), sorts))
    has_number = any(own == sort == NUMBER for own, sort in pairs) or sorts.count(NUMBER) == len(sorts) == len(row)
    return has_number and all(
        own in (NUMBER, MISSING)
        if sort == NUMBER
        else sort == TEXT or own in (MISSING, None) or (sort, own) == (MISSING, TEXT)
        for own, sort in pairs
    )


def _sorts(rows: list[list[str]]) -> list[str]:
    width = Counter(map(len, rows)).most_common(1)[0][0]
    check_limit(width, MAX_CHANNELS, "columns", "Store one channel a column.")
    found: list[str] = []
    for cells in zip(*(row for row in rows if len(row) == width), strict=True):
        tally = Counter(column := list(map(sort_of, cells)))
        sort = NUMBER if tally[NUMBER] > tally[TEXT] else TEXT if tally[TEXT] else MISSING
        if sort == NUMBER and NUMBER in found and tally[MISSING] > max(len(column) / 2, _LEAST_IN_A_COLUMN):
            # People jot results beside their data: a few numbers, among words or beyond an empty column.
            longest = max(len(list(run)) for own, run in groupby(column) if own == NUMBER)
            is_apart = tally[TEXT] or MISSING in found[found.index(NUMBER) :] or found[-1] == TEXT
            sort = TEXT if is_apart and longest < _LEAST_IN_A_COLUMN else NUMBER
        found.append(sort)
    return found


def _is_numbered_titles(row: list[str], following: list[str]) -> bool:
    """pandas calls unnamed columns 0, 1, …, after an empty title for its index."""
    counted = [str(number) for number in range(len(row))]
    return (row == ["", *counted[:-1]] and following[:1] != [""]) or (
        len(row) > 2 and row == counted and following[0] != "1"
    )


def _start(rows: list[tuple[int, list[str]]], sorts: list[str]) -> int:
    """The index of the first row. A header may hold a line of numbers, but words then follow it."""
    good = [conforms(row, sorts) and NUMBER in map(sort_of, row) for _, row in rows]
    is_worded = [
        not fine and sort_of(next(filter(None, row), "")) == TEXT for fine, (_, row) in zip(good, rows, strict=True)
    ]
    start = good.index(True)
    while start and sum(good) > 50 and is_worded[start + 1] and is_worded[start - 1] and True in good[start + 1 : 200]:
        start = good.index(True, start + 1)
    return start + 1 if start + 1 < len(rows) and _is_numbered_titles(rows[start][1], rows[start + 1][1]) else start


def _ends_in_a_row(header: list[Line], separator: str | None, sorts: list[str]) -> bool:
    """A damaged row just before the first whole one belongs to the table, and not to its titles."""
    if not header or COMMENT.match(header[-1][1]):
        return False
    row = split(header[-1][1], separator)
    own = [sort_of(cell) for cell, sort in zip(row, sorts, strict=False) if sort == NUMBER]
    if _is_numbered_titles(row, ["0"]) or (
        len(row) == len(sorts) and NUMBER not in own and TEXT in own and len(own) > 1
    ):
        return False
    above = [sort_of(cell) for cell in split(header[-2][1], separator)] if len(header) > 1 else [NUMBER]
    is_under_titles = len(above) == len(row) == len(sorts) and NUMBER not in above and NUMBER in own
    is_spreadsheet_error = any(re.fullmatch(r"#[A-Z/0]+[!?]", cell) for cell in row)
    return is_under_titles or is_spreadsheet_error or (own[:1] == [NUMBER] and TEXT not in map(sort_of, row))


def recognise(texts: list[str], decimal: str | None) -> Dialect:
    """``texts`` are the file's first lines, and ``decimal`` is the user's decimal mark."""
    lines = [(number, text) for number, text in enumerate(texts, 1) if not is_blank(text)]
    body = [line for line in lines if not COMMENT.match(line[1])]
    probed = _probed([(number, without_quoted_words(text)) for number, text in body if re.search(r"\d", text)])
    separator = _separator(probed) if probed else None
    if separator == "," and _has_one_column(lines, decimal):
        separator = None
    rows = [(number, split(text, separator)) for number, text in body]
    if not (numeric := [(number, row) for number, row in rows if NUMBER in map(sort_of, row)]):
        raise ReadError(("it holds no lines of numbers" if lines else "it is empty") + ". Check how it was written.")
    sorts = _sorts([row for _, row in numeric])
    if NUMBER not in sorts or not any(conforms(row, sorts) for _, row in numeric):
        first = next(line for line in body if line[0] == numeric[0][0])
        raise ReadError(f"{fault_of(first, [])}. Save it as a table, with one event or one bin a line.")
    start = _start(rows, sorts)
    header = [line for line in lines if line[0] < rows[start][0]]
    first_line = header.pop()[0] if _ends_in_a_row(header, separator, sorts) else rows[start][0]
    data = [
        (number, [cell for cell, sort in zip(row, sorts, strict=False) if sort == NUMBER])
        for number, row in rows[start:]
    ]
    mark = decimal or _decimal_mark(data)
    notes = ["Commas were read as decimal marks."] if mark == "," and len(sorts) == 1 else []
    if any(conforms(row, sorts) and not _is_numbered_titles(row, ["0"]) for _, row in rows[:start]):
        notes.append(f"The numbers before line {first_line} were taken for a header.")
    return Dialect(Spelling(separator, mark), first_line, sorts, _titles(header, separator, sorts), notes)
