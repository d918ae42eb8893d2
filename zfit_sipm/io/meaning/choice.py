"""Which of a file's items to read."""

from contextlib import suppress
from fnmatch import fnmatchcase

from ...errors import DataError, ReadError, listing
from ..columns.base import GRAPH, Columns, Contents, Item
from ..histogram import reading_notes
from ..request import Request
from .staircases import falls

LEAST_ENTRIES = 10  # a smaller tree beside others holds a run's settings


def _loaded(contents: Contents, key: str) -> Columns:
    columns = contents[key].load()
    assert isinstance(columns, Columns)
    return columns


def _is_staircase(graph: Item) -> bool:
    """And not, say, its derivative."""
    with suppress(DataError):
        return falls(reading_notes(graph.load())["staircase"]["rates"])
    return False


def without_parts(contents: Contents) -> Contents:
    """Without the arrays that are also columns of a table."""
    tables = {key for key, item in contents.items() if item.kind == "table"}
    return {key: item for key, item in contents.items() if item.kind != "array" or key.rpartition("/")[0] not in tables}


def _readable(contents: Contents) -> Contents:
    if not (found := {key: item for key, item in contents.items() if not item.refusal}):
        (key, item), *others = contents.items()
        more = f" Nor can the others be read: {listing((key for key, _ in others), 6)}." if others else ""
        raise ReadError(f"'{key}' {item.refusal}.{more}")
    return found


def not_read(contents: Contents, chosen: Contents) -> list[str]:
    """A note on the items that are neither chosen, nor a part of one that is, nor the table that one is a part of."""
    tables = {key for key, item in contents.items() if item.kind == "table"}
    related = {key.rpartition("/")[0] for key in chosen} & tables
    left = [
        f"{key} ({item.kind})"
        for key, item in contents.items()
        if key not in chosen and key not in related
        if not (item.kind == "array" and key.rpartition("/")[0] in tables & chosen.keys())
    ]
    return [f"Not read: {listing(left, 6)}."] if left else []


def columns_in(item: Item, request: Request) -> Columns | None:
    """With the rows that were asked for. None for histograms."""
    if not isinstance(columns := item.has_columns and item.load(), Columns):
        return None
    if request.rows:
        columns.select(request.rows)
    return columns


def choose(contents: Contents, request: Request) -> Contents:
    """Histograms, or one item with columns."""
    if not contents:
        raise ReadError("it holds no numbers. Check how it was written.")
    found = contents
    if request.key is not None:
        if list(contents) == [""]:
            request.refuse("a file of one table", "key")
        if (key := request.key.strip("/")) in contents:
            return _readable({key: contents[key]})
        found = {name: item for name, item in contents.items() if fnmatchcase(name, key) or name.startswith(f"{key}/")}
        if not found:
            raise ReadError(
                f"there is no histogram, tree or array '{request.key}'. Choose from: {listing(filter(None, contents))}."
            )
    if len(found := without_parts(_readable(found))) == 1:
        return found
    if graphs := {name: item for name, item in found.items() if item.kind == GRAPH}:
        return {name: item for name, item in graphs.items() if _is_staircase(item)} or graphs
    trees = {name: _loaded(found, name) for name, item in found.items() if item.kind == "tree"}
    settings = [name for name, tree in trees.items() if (tree.entries or 0) < LEAST_ENTRIES]
    if len(settings) < len(found):
        found = {name: item for name, item in found.items() if name not in settings}
    if request.branches and (trees := {name: tree for name, tree in trees.items() if name in found}):
        holding = [name for name, tree in trees.items() if all(map(tree.resolve, request.branches))]
        found = {name: found[name] for name in holding or trees}
    if len(found) > 1 and any(item.has_columns for item in found.values()):
        raise ReadError(
            f"it holds several things to read. Choose with --key from: {listing(name or '/' for name in found)}."
        )
    return found
