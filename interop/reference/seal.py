"""The checksums."""

import struct
from zlib import crc32

from .bits import Cursor, require
from .overviews import Overviews, read_block
from .thrift import Struct, read_struct

TRAILER_LENGTH = 12

# Field ids in parquet.thrift.
FILE_ROW_GROUPS = 4
GROUP_CHUNKS = 1
CHUNK_METADATA, CHUNK_OFFSET_INDEX, CHUNK_COLUMN_INDEX = 3, 4, 6
METADATA_DATA_PAGE, METADATA_DICTIONARY_PAGE = 9, 11
INDEX_PAGES = 1
PAGE_OFFSET, PAGE_LENGTH = 1, 2

Span = tuple[int, int]


def footer_offset(file: bytes) -> int:
    return len(file) - 8 - int.from_bytes(file[-8:-4], "little")


def has_seal(file: bytes) -> bool:
    footer = footer_offset(file)
    return footer >= 4 + TRAILER_LENGTH and file[footer - 4 : footer] == b"SPQ1"


def check_seal(file: bytes, has_overviews: bool = False) -> Overviews | None:
    """Checks every checksum, and that they leave out no byte but the first four."""
    require(has_seal(file), "the file has no seal")
    footer = footer_offset(file)
    trailer = footer - TRAILER_LENGTH
    group_count, root_checksum = struct.unpack_from("<II", file, trailer)
    directory = trailer - 8 * group_count
    require(directory >= 4, "the directory does not fit")
    summed = file[directory : trailer + 4] + file[footer:]
    require(crc32(summed) == root_checksum, "the footer or the directory fails its checksum")

    entries = list(struct.iter_unpack("<II", file[directory:trailer]))
    groups = read_struct(Cursor(file, footer))[FILE_ROW_GROUPS]
    require(len(groups) == group_count, "the seal and the footer differ in their row groups")
    tables_offset = directory - sum(length for length, _ in entries)
    tables = Cursor(file, tables_offset)
    spans: list[Span] = []
    for group, (length, checksum) in zip(groups, entries, strict=True):
        table = Cursor(tables.take(length))
        require(crc32(table.data) == checksum, "a table fails its checksum")
        for chunk in group[GROUP_CHUNKS]:
            spans += check_chunk(file, chunk, table)
        table.finish()

    overviews = read_block(file, tables_offset) if has_overviews else None
    if overviews:
        (own,) = overviews.manifest["files"]
        require(own["checksum"] == root_checksum, "the overviews are those of another file")
        spans.append((overviews.start, tables_offset - overviews.start))
        for _, level in overviews.tables:
            check_seal(level)

    covered = 4
    for offset, length in sorted(span for span in spans if span[1]):
        require(offset == covered, "some bytes are under no checksum")
        covered += length
    require(covered == tables_offset, "some bytes are under no checksum")
    return overviews


def check_chunk(file: bytes, chunk: Struct, table: Cursor) -> list[Span]:
    """The offsets and lengths of the pieces that were checked."""
    spans = []

    def check(name: str, offset: int, length: int) -> bytes:
        piece = file[offset : offset + length]
        require(crc32(piece) == table.uint32(), f"{name} fails its checksum")
        spans.append((offset, length))
        return piece

    def index_span(field: int) -> Span:
        return chunk.get(field, 0), chunk.get(field + 1, 0)

    check("a column index", *index_span(CHUNK_COLUMN_INDEX))
    offset_index = check("an offset index", *index_span(CHUNK_OFFSET_INDEX))
    first_page = chunk[CHUNK_METADATA][METADATA_DATA_PAGE]
    dictionary = chunk[CHUNK_METADATA].get(METADATA_DICTIONARY_PAGE, first_page)
    check("a dictionary page", dictionary, first_page - dictionary)
    pages = read_struct(Cursor(offset_index))[INDEX_PAGES]
    require(table.uint32() == len(pages), "the seal and the offset index differ in their pages")
    for page in pages:
        check("a data page", page[PAGE_OFFSET], page[PAGE_LENGTH])
    return spans
