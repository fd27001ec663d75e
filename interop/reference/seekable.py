"""The auto codec with entry points."""

from dataclasses import replace
from itertools import accumulate

from .auto import Header, Pair, cut_runs, read_body
from .bits import Cursor, Modes, require, unzigzag
from .entropy import LANES, canonical_codes, read_code_lengths, read_symbol

STREAMS = ("firsts", "others", "gaps", "corrections", "repeats")
Codes = dict[str, dict[tuple[int, int], int]]


def read_block(source: Cursor, header: Header, runs: list[range], modes: Modes) -> list[Pair]:
    directory = [(source.varint(), source.varint()) for _ in range(source.varint())]
    require(sum(length for length, _ in directory) == runs[-1].stop, "pieces do not fill a block")
    present, section = source.byte(), source.section()
    names = [name for bit, name in enumerate(STREAMS) if present >> bit & 1]
    codes = {name: canonical_codes(read_code_lengths(section)) for name in names}
    section.finish()
    if len(directory) > 1:
        modes.update(f"pieces share: {name}" for name in [*names, *header.flags])
    bounds = [0, *(run.stop for run in runs)]
    points: list[Pair] = []
    for length, size in directory:
        own_runs = cut_runs(bounds, len(points), length)
        points += read_piece(Cursor(source.take(size)), header, codes, own_runs, modes)
    return points


def read_piece(
    source: Cursor, header: Header, codes: Codes, runs: list[range], modes: Modes
) -> list[Pair]:
    count = source.varint() if "repeats" in header.flags else runs[-1].stop
    x, y = (start + unzigzag(source.varint()) for start in header.origin)
    sizes = list(accumulate(unzigzag(source.varint()) for _ in range(LANES)))
    lanes = [Cursor(source.take(size)) for size in sizes]

    def read(stream: str, count: int) -> list[int]:
        return [read_symbol(lanes[index % LANES], codes[stream]) for index in range(count)]

    points = read_body(source, replace(header, count=count, origin=(x, y)), runs, read, modes)
    for cursor in [source, *lanes]:
        cursor.finish()
    return points
