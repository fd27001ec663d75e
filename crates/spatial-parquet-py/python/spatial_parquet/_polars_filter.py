"""A Polars predicate as a `where` that keeps at least its rows.

Polars promises nothing of the form in which it shows an expression, so whatever is not recognised
is left out, and the predicate is always applied afterwards.
"""

from __future__ import annotations

import array
import datetime
import io
import json
from typing import Any

import polars as pl

from . import _sql

_OPERATORS = {"Eq": "=", "NotEq": "<>", "Lt": "<", "LtEq": "<=", "Gt": ">", "GtEq": ">="}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_ENDS = {"Both": (">=", "<="), "Left": (">=", "<"), "Right": (">", "<="), "None": (">", "<")}
_MOST_TESTS = 30


def to_where(predicate: pl.Expr, schema: pl.Schema) -> str | None:
    try:
        tree = predicate.meta.serialize(format="json")
        # A `where` may nest only so deep.
        is_small = tree.count('"BinaryExpr"') <= 2 * _MOST_TESTS
        return _test(json.loads(tree), schema) if is_small else None
    except (pl.exceptions.PolarsError, ValueError, LookupError, OverflowError, RecursionError):
        return None


def _column(node: Any, schema: pl.Schema) -> tuple[list[str], Any] | None:
    match node:
        case {"Column": str(name)}:
            return [name], schema[name]
        case {"Function": {"input": [parent], "function": {"StructExpr": {"FieldByName": name}}}}:
            found = _column(parent, schema)
            return found and ([*found[0], name], found[1].to_schema()[name])
    return None


def _is_plain(dtype: Any) -> bool:
    return bool(
        dtype.is_integer() or dtype in (pl.Float32, pl.Float64, pl.String, pl.Boolean, pl.Date)
    )


def _constant(node: Any, dtype: Any) -> object:
    """None unless it has the column's own type."""
    match node:
        case {"Literal": {"Scalar": {"Date": int(days)}}} if dtype == pl.Date:
            return datetime.date(1970, 1, 1) + datetime.timedelta(days)
        case {"Literal": {"Scalar": {"Float32": float(shortest)}}} if dtype == pl.Float32:
            # Its few digits would be another number as a double.
            return array.array("f", [shortest])[0]
        case {"Literal": {"Scalar": dict(typed)}} if _is_plain(dtype):
            return typed.get(str(dtype))
    return None


def _comparison(left: Any, operator: str, right: Any, schema: pl.Schema) -> str | None:
    if found := _column(left, schema):
        return _sql.comparison(_sql.name(*found[0]), operator, _constant(right, found[1]))
    mirrored = _MIRRORED.get(operator, operator)
    return _comparison(right, mirrored, left, schema) if _column(right, schema) else None


def _function(kind: Any, inputs: list[Any], schema: pl.Schema) -> str | None:
    found = _column(inputs[0], schema)
    if not found or not _is_plain(found[1]):
        return None
    name = _sql.name(*found[0])
    match kind, inputs[1:]:
        case "IsNull", []:
            return f"{name} IS NULL"
        case "IsNotNull", []:
            return f"{name} IS NOT NULL"
        case "Not", []:
            return f"NOT {name}"
        case {"IsBetween": {"closed": closed}}, [_, _] as ends:
            pairs = zip(_ENDS[closed], ends, strict=True)
            return _sql.all_of([_comparison(inputs[0], *pair, schema) for pair in pairs])
        case {"IsIn": _}, [{"Literal": {"Scalar": {"List": list(stream)}}}]:
            values = pl.read_ipc_stream(io.BytesIO(bytes(stream))).to_series()
            return _sql.membership(name, values.to_list()) if values.dtype == found[1] else None
    return None


def _test(node: Any, schema: pl.Schema) -> str | None:
    match node:
        case {"BinaryExpr": {"left": left, "op": "And" | "LogicalAnd", "right": right}}:
            return _sql.all_of([_test(left, schema), _test(right, schema)])
        case {"BinaryExpr": {"left": left, "op": "Or" | "LogicalOr", "right": right}}:
            first, second = _test(left, schema), _test(right, schema)
            return f"({first}) OR ({second})" if first and second else None
        case {"BinaryExpr": {"left": left, "op": operator, "right": right}}:
            known = _OPERATORS.get(operator)
            return known and _comparison(left, known, right, schema)
        case {"Function": {"input": inputs, "function": {"Boolean": kind}}}:
            return _function(kind, inputs, schema)
    found = _column(node, schema)
    return _sql.name(*found[0]) if found and found[1] == pl.Boolean else None
