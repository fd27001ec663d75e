"""The auto codec."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, pairwise

from .bits import MASK_64, Cursor, FormatError, Modes, require, signed, unzigzag
from .entropy import BLOCK, Symbols, read_symbols, to_integers
from .geometry import double_bits

Pair = tuple[int, int]
FLAGS = {"repeats": 1, "jumps": 2, "closed": 4, "linear": 8, "square": 16}
COPY = 3


@dataclass
class Header:
    flags: set[str]
    count: int
    aspect: float
    lattices: bytes
    origin: Pair


def cut_runs(bounds: list[int], start: int, length: int) -> list[range]:
    cuts = sorted({min(max(bound - start, 0), length) for bound in bounds})
    return [range(*ends) for ends in pairwise(cuts)]


def read_block(source: Cursor, header: Header, runs: list[range], modes: Modes) -> list[Pair]:
    return read_body(source, header, runs, lambda _, n: read_symbols(source, n, modes), modes)


ReadBlock = Callable[[Cursor, Header, list[range], Modes], list[Pair]]


def read_points(
    source: Cursor, run_lengths: list[int], modes: Modes, block: ReadBlock = read_block
) -> list[Pair]:
    """The bits of each point's x and y."""
    bounds = list(accumulate(run_lengths, initial=0))
    points: list[Pair] = []
    while (start := len(points)) < bounds[-1]:
        length = source.varint()
        require(1 <= length <= min(BLOCK, bounds[-1] - start), "a block's length is out of range")
        if start:
            modes.add("auto: several blocks")
        header = read_header(source, length, modes)
        points += block(source, header, cut_runs(bounds, start, length), modes)
    return points


def read_header(source: Cursor, length: int, modes: Modes) -> Header:
    flag_bits = source.byte()
    flags = {name for name, bit in FLAGS.items() if flag_bits & bit}
    modes.update(f"flag: {name}" for name in flags)
    count = source.varint() if "repeats" in flags else length
    aspect = struct.unpack("<f", source.take(4))[0] if "square" in flags else 0.0
    lattices = source.take(2)
    origin = unzigzag(source.varint()), unzigzag(source.varint())
    return Header(flags, count, aspect, lattices, origin)


def read_body(
    source: Cursor, header: Header, runs: list[range], read: Symbols, modes: Modes
) -> list[Pair]:
    flags, count, origin, aspect = header.flags, header.count, header.origin, header.aspect
    length, (x_lattice, y_lattice) = runs[-1].stop, header.lattices
    firsts = {run.start for run in runs} if "jumps" in flags else set()
    closers = {run[-1]: run.start for run in runs if len(run) > 1 and "closed" in flags}

    first_symbols = iter(read("firsts", len(firsts)) if firsts else [])
    other_symbols = iter(read("others", count - len(firsts) - len(closers)))
    symbols = [
        0 if index in closers else next(first_symbols if index in firsts else other_symbols)
        for index in range(count)
    ]
    predictor = next((name for name in ("linear", "square") if name in flags), "plain")
    points = [
        (lattice_bits(x, x_lattice, modes), lattice_bits(y, y_lattice, modes))
        for x, y in walk(read_pairs(source, symbols), origin, predictor, aspect, firsts, modes)
    ]
    correct(source, points, read, modes)
    for last, first in closers.items():
        points[last] = points[first]
    if "repeats" in flags:
        repeats = to_integers(source, read("repeats", count), modes)
        require(count + sum(repeats) == length, "the repeats do not fill the block")
        return [p for p, more in zip(points, repeats, strict=True) for _ in range(more + 1)]
    return points


def read_pairs(source: Cursor, symbols: list[int]) -> list[tuple[int, int, int]]:
    """Each symbol's tag and its two unsigned numbers."""
    number = source.number_of_width
    pairs = [(symbol >> 14, number(symbol >> 7 & 127), number(symbol & 127)) for symbol in symbols]
    source.end_bits()
    return pairs


def walk(
    pairs: list[tuple[int, int, int]],
    origin: Pair,
    predictor: str,
    aspect: float,
    firsts: set[int],
    modes: Modes,
) -> list[Pair]:
    """The lattice points."""
    points: list[Pair] = []
    steps: list[Pair | None] = []  # A copy has none.
    x, y = origin
    distance = 0

    def step_before(back: int) -> Pair:
        step = steps[-back] if back <= len(steps) else None
        if step is None:
            raise FormatError("a prediction refers to a point that has no step")
        return step

    for index, (tag, first, second) in enumerate(pairs):
        modes.add(f"{predictor}: tag {tag}")
        if tag == COPY:
            modes.add("distance: " + {0: "same", 1: "plus 2"}.get(first, "given"))
            distance = {0: distance, 1: distance + 2}.get(first, first)
            require(1 <= distance <= index, "a copy reaches outside its block")
            x, y = points[-distance]
            steps.append(None)
        else:
            a, b = unzigzag(first), unzigzag(second)
            if (predictor, tag) == ("linear", 1):
                last = steps[-1] if steps and index - 1 not in firsts else None
                p, q = last or (0, 0)
                a, b = a + p, b + q
            elif (predictor, tag) == ("square", 1):
                a, b = right_angle(step_before(1), aspect, a, b, modes)
            elif (predictor, tag) == ("square", 2):
                p, q = step_before(2)
                a, b = a - p, b - q
            else:
                require(tag == 0, "a tag has no meaning under the block's flags")
            steps.append((signed(a), signed(b)))
            x, y = signed(x + a), signed(y + b)
        points.append((x, y))
    return points


def right_angle(last_step: Pair, aspect: float, a: int, b: int, modes: Modes) -> Pair:
    u, q = float(last_step[0]) * aspect, float(last_step[1])
    if abs(u) > abs(q):
        modes.add("square: turn to y")
        return b - round(a * (q / u)), a
    modes.add("square: turn to x")
    return a, b - round(a * (u / q))


def lattice_bits(n: int, lattice: int, modes: Modes) -> int:
    if lattice == 255:
        modes.add("lattice: 64-bit float")
        return n & MASK_64
    if lattice == 254:
        modes.add("lattice: 32-bit float")
        require(0 <= n < 2**32, "a point is off the lattice")
        return double_bits(struct.unpack("<f", struct.pack("<I", n))[0])
    modes.add("lattice: decimal")
    require(lattice <= 22 and abs(n) < 2**51, "a point is off the lattice")
    return double_bits(n / float(10**lattice))


def correct(source: Cursor, points: list[Pair], read: Symbols, modes: Modes) -> None:
    count = source.varint()
    if count == len(points):
        modes.add("corrections: all")
        gaps = [0] * count
    else:
        modes.add("corrections: some" if count else "corrections: none")
        gaps = to_integers(source, read("gaps", count), modes)
    index = -1
    pairs = read_pairs(source, read("corrections", count))
    for gap, (tag, a, b) in zip(gaps, pairs, strict=True):
        index += gap + 1
        require(tag == 0 and index < len(points), "a correction is invalid")
        x, y = points[index]
        points[index] = x + unzigzag(a) & MASK_64, y + unzigzag(b) & MASK_64
