"""Inputs that an engine reads again and again, each time for other columns and rows."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

from . import _native
from ._paths import Paths, listed
from ._read import Scan
from ._selection import normalised


class Source:
    """Top-level text comes as views. With `all_views`, so do nested text and the geometry."""

    def __init__(self, path: Paths, *, all_views: bool, **selection: Any) -> None:
        # A lazy frame may be run from another working folder.
        self._paths = [
            own if "://" in str(own) else os.path.abspath(os.path.expanduser(own))
            for own in listed(path)
        ]
        self._selection = {**normalised(**selection), "all_views": all_views}
        self.first = _native.Dataset(self._paths, self._selection)
        self.primary = self.first.primary_column()

    def scan(self, columns: Iterable[str] | None = None, **more: Any) -> Scan:
        """Just these columns, of the files as they are now.

        A `where` narrows the source's own, and a `bbox` gives way to it.
        """
        selection = {**normalised(**more), **self._selection}
        if more.get("where") and "where" in self._selection:
            # A line break ends any comment.
            selection["where"] = f"({self._selection['where']}\n) AND ({more['where']})"
        if columns is not None:
            names = list(columns)
            selection.update(columns=names, without_geometry=self.primary not in names)
        return Scan(_native.Dataset(self._paths, selection, self.first))
