"""Pieces of a `where`, for engines' filters."""

from __future__ import annotations

import datetime
import math

_MOST_VALUES = 10_000


def name(*path: str) -> str:
    return ".".join('"' + part.replace('"', '""') + '"' for part in path)


def literal(value: object) -> str | None:
    """None for a value that an engine might compare otherwise than we do."""
    if isinstance(value, bool | int) or (isinstance(value, float) and math.isfinite(value)):
        return repr(value)
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if isinstance(value, datetime.date) and not isinstance(value, datetime.datetime):
        return f"DATE '{value.isoformat()}'"
    return None


def comparison(column: str, operator: str, value: object) -> str | None:
    spelled = literal(value)
    return spelled and f"{column} {operator} {spelled}"


def membership(column: str, values: list[object]) -> str | None:
    spelled = [own for own in map(literal, values) if own]
    fits = 0 < len(spelled) == len(values) <= _MOST_VALUES
    return f"{column} IN ({', '.join(spelled)})" if fits else None


def all_of(tests: list[str | None]) -> str | None:
    """Leaves out the tests that could not be spelled, and so may keep more rows than they would."""
    return " AND ".join(f"({test})" for test in tests if test) or None
