"""The frozen files, read by a decoder that follows docs/format.md and shares no code with ours."""

from functools import cache
from pathlib import Path
from zlib import crc32

import pyarrow.parquet as pq
import pytest
from reference import FormatError, Modes, check_seal, read_geometry

FROZEN = Path(__file__).parents[1] / "crates/spatial-parquet/tests/frozen"
FILES = sorted(FROZEN.rglob("*.parquet"))
LONGEST_LISTED_WKB = 4096
MODES = {
    "version": ["1", "2", "3"],
    "codec": ["auto", "fp-delta", "blocks"],
    "blocks": ["none", "some", "open edge", "no part lengths"],
    "pieces share": [
        "firsts",
        "others",
        "gaps",
        "corrections",
        "repeats",
        "closed",
        "linear",
        "square",
    ],
    "fp-delta": ["delta", "escape", "width 0"],
    "symbols": ["none", "single", "several"],
    "integers": ["small", "large", "several blocks"],
    "auto": ["several blocks"],
    "flag": ["repeats", "jumps", "closed", "linear", "square"],
    "plain": ["tag 0", "tag 3"],
    "linear": ["tag 0", "tag 1", "tag 3"],
    "square": ["tag 0", "tag 1", "tag 2", "tag 3", "turn to x", "turn to y"],
    "distance": ["same", "plus 2", "given"],
    "lattice": ["decimal", "32-bit float", "64-bit float"],
    "corrections": ["none", "some", "all"],
    "mark": ["tag 0", "tag 1", "tag 2"],
    "portable": ["decimal", "double", "shape from rings", "shape from marks"],
}

each_file = pytest.mark.parametrize("path", FILES, ids=lambda path: str(path.relative_to(FROZEN)))


@cache
def decode(path):
    modes: Modes = set()
    return read_geometry(path, modes), modes


def listed(wkb):
    if wkb is None:
        return "null"
    return f"crc32:{crc32(wkb):08x}" if len(wkb) > LONGEST_LISTED_WKB else wkb.hex()


def flipped(file, offset):
    damaged = bytearray(file)
    damaged[offset] ^= 1
    return bytes(damaged)


@each_file
def test_geometry_has_the_bits_that_were_written(path):
    columns, _ = decode(path)
    ids = pq.read_table(path, columns=["id"])["id"].to_pylist()
    rows = sorted(zip(ids, *columns.values(), strict=True))
    lines = [" ".join([str(row_id), *map(listed, geometries)]) for row_id, *geometries in rows]
    assert lines == (FROZEN / f"{path.stem}.txt").read_text().splitlines()


@each_file
def test_the_seal_holds_until_a_footer_byte_is_flipped(path):
    file = path.read_bytes()
    check_seal(file)
    with pytest.raises(FormatError, match="footer"):
        check_seal(flipped(file, -20))


def test_the_seal_covers_every_byte_but_the_first_four():
    file = (FROZEN / "points.parquet").read_bytes()
    for offset in range(4, len(file)):
        with pytest.raises(FormatError):
            check_seal(flipped(file, offset))


def test_the_files_draw_every_mode():
    drawn = {mode for path in FILES for mode in decode(path)[1]}
    described = {f"{topic}: {mode}" for topic, modes in MODES.items() for mode in modes}
    assert sorted(described - drawn) == []
