"""The flags of `spq` that say how to read an input, as keywords."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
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


class ResultOptions(TypedDict, total=False):
    """The options that change the selected rows."""

    exclude: str | Iterable[str]
    to_crs: object
    resolution: float


class ReadOptions(InputOptions, ResultOptions, total=False):
    pass


def crs_text(crs: Any) -> str:
    """A CRS of pyproj, a code or any text that `spq` takes, as text."""
    return str(crs.to_json() if hasattr(crs, "to_json") else crs)


def as_flags(options: Mapping[str, object]) -> dict[str, object]:
    """The options, with each CRS, name and dictionary in the form that its flag takes."""
    keywords: dict[str, Any] = dict(options)
    for name in ("crs", "to_crs"):
        if keywords.get(name) is not None:
            keywords[name] = crs_text(keywords[name])
    for name in ("exclude", "partition_by", "overview_columns"):
        if (names := keywords.get(name)) is not None:
            keywords[name] = [names] if isinstance(names, str) else list(names)
    if (metadata := keywords.get("metadata")) is not None:
        if any("=" in key for key in metadata):
            raise ValueError("a key of the metadata cannot have `=`")
        keywords["metadata"] = [f"{key}={value}" for key, value in metadata.items()]
    if isinstance(types := keywords.get("types"), dict):
        keywords["types"] = ",".join(f"{name}:{kind}" for name, kind in types.items()) or None
    return keywords


def known_flags(options: Mapping[str, object], known: type) -> dict[str, object]:
    """Like `as_flags`, but refuses the options that the `TypedDict` called `known` lacks."""
    for name in options:
        if name not in known.__annotations__:
            raise TypeError(f"unexpected keyword argument '{name}'")
    return as_flags(options)
