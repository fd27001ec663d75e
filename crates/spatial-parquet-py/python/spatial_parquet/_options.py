"""The flags of `spq` that say how to read an input, as keywords."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypedDict


class GeometryOptions(TypedDict, total=False):
    """The options that apply to data in memory too."""

    crs: object
    skip_invalid: bool
    geometry_column: str
    lon: str
    lat: str


class InputOptions(GeometryOptions, total=False):
    encoding: str
    layer: str
    delimiter: str
    quote: str
    types: str | dict[str, str]
    date_format: str


def as_flags(options: Mapping[str, object]) -> dict[str, object]:
    """The options, with each CRS object and dictionary of types as the text that its flag takes."""
    keywords: dict[str, Any] = dict(options)
    if hasattr(keywords.get("crs"), "to_json"):
        keywords["crs"] = keywords["crs"].to_json()
    if isinstance(types := keywords.get("types"), dict):
        keywords["types"] = ",".join(f"{name}:{kind}" for name, kind in types.items()) or None
    return keywords


def input_flags(options: InputOptions) -> dict[str, object]:
    """Like `as_flags`, but refuses the options that concern only an output."""
    for name in options:
        if name not in InputOptions.__annotations__:
            raise TypeError(f"unexpected keyword argument '{name}'")
    return as_flags(options)
