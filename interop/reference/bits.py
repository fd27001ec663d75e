"""Bytes, varints and bit streams."""

Modes = set[str]
MASK_64 = 2**64 - 1


class FormatError(ValueError):
    """The file breaks a rule of the format."""


def require(condition: bool, message: str) -> None:
    if not condition:
        raise FormatError(message)


def unzigzag(value: int) -> int:
    return (value >> 1) ^ -(value & 1)


def signed(value: int) -> int:
    return ((value + 2**63) & MASK_64) - 2**63


class Cursor:
    """Reads bytes and bits. Reading bytes ends a bit stream, whose padding is passed over."""

    def __init__(self, data: bytes, offset: int = 0) -> None:
        self.data = data
        self.bit_offset = offset * 8

    @property
    def offset(self) -> int:
        return (self.bit_offset + 7) // 8

    def take(self, length: int) -> bytes:
        self.end_bits()
        start = self.offset
        require(start + length <= len(self.data), "the bytes end early")
        self.bit_offset += length * 8
        return self.data[start : start + length]

    def byte(self) -> int:
        return self.take(1)[0]

    def uint32(self) -> int:
        return int.from_bytes(self.take(4), "little")

    def varint(self) -> int:
        value = shift = 0
        while (byte := self.byte()) & 128:
            value |= (byte & 127) << shift
            shift += 7
        return value | byte << shift

    def section(self) -> "Cursor":
        return Cursor(self.take(self.varint()))

    def bits(self, width: int) -> int:
        first, shift = divmod(self.bit_offset, 8)
        self.bit_offset += width
        require(self.offset <= len(self.data), "a bit stream ends early")
        return int.from_bytes(self.data[first : self.offset], "little") >> shift & (1 << width) - 1

    def number_of_width(self, width: int) -> int:
        return 1 << width - 1 | self.bits(width - 1) if width else 0

    def gamma(self) -> int:
        zeros = 0
        while not self.bits(1):
            zeros += 1
        return (1 << zeros) + self.bits(zeros) - 1

    def end_bits(self) -> None:
        require(self.bits(-self.bit_offset % 8) == 0, "a bit stream's padding is not zero")

    def finish(self) -> None:
        self.end_bits()
        require(self.offset == len(self.data), "bytes are left over")
