"""Enough of Thrift's compact protocol to find pages and indexes, which pyarrow does not locate."""

from typing import Any

from .bits import Cursor, require, unzigzag

TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET, MAP, STRUCT = range(1, 13)
Struct = dict[int, Any]


def read_struct(source: Cursor) -> Struct:
    """The struct's values by field id."""
    fields: Struct = {}
    field = 0
    while header := source.byte():
        delta, kind = divmod(header, 16)
        field = field + delta if delta else unzigzag(source.varint())
        fields[field] = kind == TRUE if kind in (TRUE, FALSE) else read_value(source, kind)
    return fields


def read_value(source: Cursor, kind: int) -> Any:
    if kind in (TRUE, FALSE, BYTE):
        return source.byte()
    if kind in (I16, I32, I64):
        return unzigzag(source.varint())
    if kind in (DOUBLE, BINARY):
        return source.take(8 if kind == DOUBLE else source.varint())
    if kind in (LIST, SET):
        length, element = divmod(source.byte(), 16)
        return [
            read_value(source, element) for _ in range(source.varint() if length == 15 else length)
        ]
    require(kind == STRUCT, "a Thrift type is not one that Parquet uses")
    return read_struct(source)
