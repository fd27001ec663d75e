import os
import pathlib
from collections.abc import Iterable

# What `cargo xtask` puts into a wheel. A build by pip alone lacks it.
BUNDLED = pathlib.Path(__file__).with_name("_bundled")

Path = str | os.PathLike[str]
Paths = Path | Iterable[Path]


def listed(paths: Paths) -> list[Path]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths)
