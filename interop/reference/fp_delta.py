"""The fp-delta codec."""

from .bits import MASK_64, Cursor, Modes, require, unzigzag


def read_values(source: Cursor, count: int, modes: Modes) -> list[int]:
    """The bits of `count` doubles, of which there is at least one."""
    width = source.byte()
    require(width <= 64, "an fp-delta width is above 64")
    if width == 0 and count > 1:
        modes.add("fp-delta: width 0")
    values = [source.bits(64)]
    for _ in range(count - 1):
        field = source.bits(width)
        if field == (1 << width) - 1:
            if width:
                modes.add("fp-delta: escape")
            values.append(source.bits(64))
        else:
            modes.add("fp-delta: delta")
            values.append(values[-1] + unzigzag(field) & MASK_64)
    return values
