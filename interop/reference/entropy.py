"""Streams of symbols and of integers."""

from collections.abc import Callable

from .bits import Cursor, Modes, require, unzigzag

BLOCK = 65_536
LONGEST_CODE = 14
LANES = 4

# Gives so many symbols of the stream of this name.
Symbols = Callable[[str, int], list[int]]


def read_symbols(source: Cursor, count: int, modes: Modes) -> list[int]:
    if count == 0:
        modes.add("symbols: none")
        return []
    lengths = read_code_lengths(source)
    if len(lengths) == 1:
        modes.add("symbols: single")
        require(set(lengths.values()) == {0}, "a lone symbol has a length")
        return list(lengths) * count
    modes.add("symbols: several")
    codes = canonical_codes(lengths)
    sizes = [source.varint() for _ in range(LANES)]
    lanes = [Cursor(source.take(size)) for size in sizes]
    symbols = [read_symbol(lanes[index % LANES], codes) for index in range(count)]
    for lane in lanes:
        lane.finish()
    return symbols


def read_code_lengths(source: Cursor) -> dict[int, int]:
    lengths = {}
    symbol, length = -1, 0
    for _ in range(source.varint()):
        symbol += source.gamma() + 1
        length += unzigzag(source.gamma())
        require(0 <= length <= LONGEST_CODE, "a code length is out of range")
        lengths[symbol] = length
    source.end_bits()
    return lengths


def canonical_codes(lengths: dict[int, int]) -> dict[tuple[int, int], int]:
    """The symbol of each length and code."""
    codes = {}
    code = last_length = 0
    for length, symbol in sorted((length, symbol) for symbol, length in lengths.items()):
        code <<= length - last_length
        codes[length, code] = symbol
        code, last_length = code + 1, length
    require(code == 1 << last_length, "the code is not complete")
    return codes


def read_symbol(lane: Cursor, codes: dict[tuple[int, int], int]) -> int:
    length = code = 0
    while (length, code) not in codes:
        length, code = length + 1, code << 1 | lane.bits(1)
    return codes[length, code]


def read_integers(source: Cursor, count: int, modes: Modes) -> list[int]:
    values = []
    for start in range(0, count, BLOCK):
        if start:
            modes.add("integers: several blocks")
        values += to_integers(source, read_symbols(source, min(BLOCK, count - start), modes), modes)
    return values


def to_integers(source: Cursor, symbols: list[int], modes: Modes) -> list[int]:
    modes.update("integers: small" if symbol < 32 else "integers: large" for symbol in symbols)
    values = [symbol if symbol < 32 else source.number_of_width(symbol - 26) for symbol in symbols]
    source.end_bits()
    return values
