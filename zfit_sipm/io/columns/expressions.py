"""Arithmetic on branches, for cuts and derived charges. The text is parsed, never run as code."""

import ast
import re
from collections.abc import Mapping
from functools import reduce
from typing import Any

import awkward as ak
import numpy as np

from ...errors import ReadError, listing
from .base import ENTRY, Columns, plain

_LONGEST = 2000
_FUNCTIONS = {"abs": np.abs, "fabs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log}
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.true_divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.float_power,
    ast.BitAnd: np.bitwise_and,
    ast.BitOr: np.bitwise_or,
    ast.LShift: np.left_shift,
    ast.RShift: np.right_shift,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Invert: np.logical_not,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_BITS = ast.BitAnd, ast.BitOr, ast.LShift, ast.RShift
_LOGIC = ast.Invert, ast.Not, ast.And, ast.Or, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE


def _kind(values: Any) -> str:
    return str((ak.to_numpy(ak.ravel(values[:0])) if isinstance(values, ak.Array) else np.asarray(values)).dtype.kind)


def _is_tilde(node: ast.expr) -> bool:
    match node:
        case ast.UnaryOp(op=ast.Invert(), operand=operand):
            return not isinstance(getattr(operand, "op", None), ast.UAdd)
    return False


def _element(array: Any, index: int) -> Any:
    """NaN for an entry that is too short, where their lengths vary."""
    if isinstance(array, np.ndarray) or ak.all(ak.num(array) > index):
        return plain(array[:, index])
    return plain(ak.fill_none(ak.pad_none(array, index + 1)[:, index], np.nan if array.ndim == 2 else [], axis=0))


def _as_type(values: Any, kind: type) -> Any:
    return ak.values_astype(values, kind) if isinstance(values, ak.Array) else np.asarray(values).astype(kind)


def _widened(column: Any) -> Any:
    """Narrow and unsigned integers would wrap around."""
    kind = _kind(column)
    if kind == "b":
        return column
    return _as_type(column, np.int64 if kind in "iu" else np.float64)


def aligned(*arrays: Any) -> list[Any]:
    """Broadcast from the left, so that a value of an event goes with each of its channels."""
    if any(isinstance(array, ak.Array) for array in arrays):
        return ak.broadcast_arrays(
            *(ak.from_regular(a, axis=None) if hasattr(a, "ndim") and a.ndim else a for a in arrays)
        )
    depth = max(map(np.ndim, arrays))
    return [a.reshape(a.shape + (1,) * (depth - a.ndim)) if np.ndim(a) else a for a in arrays]


def _applied(operator: type, operands: list[Any]) -> Any:
    """A comparison with a missing value is missing too, and so is all logic that depends on it."""
    function = _OPERATORS[operator]
    floats = [one for one in operands if _kind(one) == "f"] if operator in _LOGIC + _BITS else []
    if not floats:
        return function(*operands)
    is_open = reduce(np.logical_or, map(np.isnan, floats))
    if operator in _BITS:
        if any(np.any(abs(one % 1) > 0) for one in floats):
            raise TypeError("only whole numbers have bits")
        operands = [_as_type(np.nan_to_num(one), np.int64) for one in operands]
    found = function(*operands)
    if not np.any(is_open):
        return found
    if operator in (ast.And, ast.Or):  # one known side may settle it
        settles = [one == 0 if operator is ast.And else abs(one * 1) > 0 for one in operands]
        is_open = is_open & ~reduce(np.logical_or, settles)
    return np.where(is_open, np.nan, found)


class Expression:
    """A formula in Python's or ROOT's spelling. ``branches`` lists the columns that it reads."""

    def __init__(self, text: str, columns: Columns) -> None:
        self.text, self._columns = text, columns
        self.branches: list[str] = []
        self._named: dict[ast.expr, str] = {}
        self._tree: ast.expr | None = None
        if (name := columns.resolve(text)) is not None:
            self._use(name)
            return
        if len(text) > _LONGEST:
            raise self._refusal(f"it is longer than {_LONGEST} characters")
        # A name in backquotes may hold any character. It passes the parser as a string.
        parts = re.split(r"`([^`]*)`", re.sub(rf"(?<![\w`]){re.escape(ENTRY)}", f"`{ENTRY}`", text))
        parts[1::2] = map(repr, parts[1::2])
        if re.search(r"[!~](?!=)\s*[\w.\[\]]+\s*(?:[-+*/<>]|[=!]=)", "x".join(parts[::2])):
            raise self._refusal("the reach of ! is unclear. Write !(…)")
        parts[::2] = [re.sub(r"!(?!=)", "~+", part.replace("&&", " and ").replace("||", " or ")) for part in parts[::2]]
        try:
            self._tree = ast.parse("".join(parts).strip(), mode="eval").body
            self._check(self._tree)
        except (SyntaxError, RecursionError, MemoryError, ValueError) as error:
            if isinstance(error, ReadError):
                raise
            if not re.search(r"[-+*/<>=&|!~]", text) and text.strip():
                columns.require(text)
            raise self._refusal("it is not a well-formed formula, such as (qdc[0] > 100) && (tdc < 50)") from error
        if not self.branches:
            raise self._refusal(f"it names no branch. Choose from: {listing(columns.names)}")

    def _use(self, name: str) -> str:
        if name != ENTRY and not self._columns.number_kind(name):
            raise ReadError(f"'{name}' holds no numbers. Choose from: {listing(self._columns.numeric)}.")
        if name not in self.branches:
            self.branches.append(name)
        return name

    def _refusal(self, reason: str) -> ReadError:
        return ReadError(f"Cannot use the expression '{self.text[:200]}': {reason}.")

    def _is_flat_column(self, name: str) -> bool:
        return name in self._columns.names and self._columns.head([name], 1)[name].ndim == 1

    def _check(self, node: ast.expr) -> None:
        children: list[ast.expr]
        match node:
            case ast.Constant(value=int() | float() as number) if abs(number) < 2**63 or isinstance(number, float):
                children = []
            case ast.Constant(value=str() as name):
                self._named[node], children = self._use(self._columns.require(name)), []
            case ast.Subscript() if self._is_flat_column(ast.unparse(node)):  # a name may hold brackets itself
                self._named[node], children = self._use(ast.unparse(node)), []
            case ast.Name() | ast.Attribute():  # a dotted name can only be a branch's
                self._named[node], children = self._use(self._columns.require(ast.unparse(node))), []
            case ast.Subscript(value=inner, slice=ast.Constant(value=int())):
                children = [inner]
            case ast.Call(func=ast.Name(id=name), args=[inner], keywords=[]) if name in _FUNCTIONS:
                children = [inner]
            case ast.UnaryOp(operand=inner):
                children = [inner]
            case ast.BinOp(op=op, left=left, right=right) if type(op) in _OPERATORS:
                children = [left, right]
            case ast.BoolOp(values=children):
                pass
            case ast.Compare(ops=ops, left=left, comparators=rest) if all(type(op) in _OPERATORS for op in ops):
                children = [left, *rest]
                for child in children:
                    is_bitwise = isinstance(child, ast.BinOp) and isinstance(child.op, ast.BitAnd | ast.BitOr)
                    if is_bitwise and (len(ops) > 1 or any(isinstance(n, ast.Compare) for n in ast.walk(child))):
                        raise self._refusal("& and | bind tighter than a comparison. Write && and ||")
            case _:
                raise self._refusal(
                    f"'{ast.unparse(node)[:60]}' is not arithmetic on branches. "
                    f"Use + - * / ** %, comparisons, && || !, [index] and {listing(_FUNCTIONS)}"
                )
        for child in children:
            self._check(child)

    def __call__(self, columns: Mapping[str, Any]) -> Any:
        if self._tree is None:
            return columns[self.branches[0]]
        try:
            with np.errstate(all="ignore"):
                return self._value(self._tree, columns)
        except (IndexError, ValueError, TypeError) as error:
            raise self._refusal(
                f"it does not suit the branches' shapes or types ({str(error).strip().splitlines()[0]})"
            ) from error

    def passes(self, columns: Mapping[str, Any]) -> Any:
        """As a cut. Where a missing value leaves it open, it fails."""
        return abs(self(columns) * 1) > 0

    def _value(self, node: Any, columns: Mapping[str, Any]) -> Any:
        def apply(operator: ast.AST, *operands: Any) -> Any:
            return _applied(type(operator), aligned(*operands))

        def of(child: Any) -> Any:
            return self._value(child, columns)

        if node in self._named:
            return _widened(columns[self._named[node]])
        match node:
            case ast.Constant():
                return node.value
            case ast.UnaryOp(op=ast.Invert(), operand=ast.UnaryOp(op=ast.UAdd(), operand=inner)):  # written as !
                return apply(ast.Not(), of(inner))
            case ast.BinOp(op=ast.BitAnd(), left=left, right=right) if _is_tilde(left) != _is_tilde(right):
                masked, mask = (right, left.operand) if _is_tilde(left) else (left, right.operand)  # type: ignore[attr-defined]
                kept, bits = of(masked), of(mask)
                # Between integers ~ flips the bits. Anywhere else it means not.
                is_truth = "b" in map(_kind, (kept, bits)) or any(isinstance(n, ast.Compare) for n in ast.walk(node))
                return apply(node.op, kept, apply(ast.Not(), bits) if is_truth else -1 - bits)
            case ast.Subscript(value=inner, slice=ast.Constant(value=int() as index)):
                return _element(of(inner), index)
            case ast.Call(func=ast.Name(id=name)):
                return _FUNCTIONS[name](of(node.args[0]))
            case ast.UnaryOp():
                return apply(node.op, of(node.operand))
            case ast.BinOp():
                return apply(node.op, of(node.left), of(node.right))
            case ast.BoolOp():
                return reduce(lambda left, right: apply(node.op, left, right), map(of, node.values))
        sides = [of(node.left), *map(of, node.comparators)]
        holds = [apply(op, left, right) for op, left, right in zip(node.ops, sides, sides[1:], strict=False)]
        return reduce(lambda left, right: apply(ast.And(), left, right), holds)
