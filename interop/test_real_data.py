"""Real datasets, judged by pyarrow, DuckDB and GEOS."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from tools import SHARED, as_text, bbox_flag, convert, duck, plain, query, same_rows, shared, spq

ENCODINGS = [["--codec", "auto"], ["--codec", "fp-delta"], ["--layout", "portable"]]
every_encoding = pytest.mark.parametrize("flags", ENCODINGS, ids=[flags[1] for flags in ENCODINGS])


def windows(bounds, count, share):
    """Windows around random features, of a share of the extent of all but the wildest."""
    low, high = np.quantile(bounds[:, :2], 0.001, axis=0), np.quantile(bounds[:, 2:], 0.999, axis=0)
    half = (high - low) * share**0.5 / 2
    for box in np.random.default_rng(1).choice(bounds, count):
        centre = box[:2] / 2 + box[2:] / 2
        yield (*(centre - half), *(centre + half))


@every_encoding
@shared("datasets/*.parquet")
def test_everything_comes_back_and_others_read_the_attributes(source, flags, tmp_path):
    original = pq.read_table(source)
    ours = convert(source, tmp_path / "ours.parquet", *flags)
    back = pq.read_table(convert(ours, tmp_path / "back.geoparquet")).drop_columns("bbox")
    assert plain(back).schema == plain(original).schema
    assert same_rows(back, original)
    crs = [
        json.loads(table.schema.metadata[b"geo"])["columns"]["geometry"].get("crs", "absent")
        for table in (back, original)
    ]
    assert crs[0] == crs[1]

    expected = plain(query(ours)).drop_columns("geometry")
    for seen in pq.read_table(ours), duck().read_parquet(str(ours)).to_arrow_table():
        assert seen.num_rows == original.num_rows
        assert plain(seen).drop_columns("geometry").equals(expected)


@shared("datasets/*.parquet")
def test_windows_equal_a_full_scan(source, tmp_path):
    original = pq.read_table(source)
    shapes = shapely.from_wkb(original["geometry"].to_numpy())
    bounds = shapely.bounds(shapes)
    files = [convert(source, tmp_path / f"{flags[1]}.parquet", *flags) for flags in ENCODINGS]
    for window in [*windows(bounds, 4, 1e-4), *windows(bounds, 6, 1e-8)]:
        near = (bounds[:, :2] <= window[2:]).all(axis=1) & (bounds[:, 2:] >= window[:2]).all(axis=1)
        rows = np.flatnonzero(near)
        exact = rows[shapely.intersects(shapes[rows], shapely.box(*window))]
        for path in files:
            assert same_rows(query(path, bbox_flag(window)), original.take(rows))
            assert same_rows(query(path, bbox_flag(window), "--exact"), original.take(exact))


@shared("datasets/buildings.parquet")
def test_small_windows_read_few_pages(source, tmp_path):
    bounds = shapely.bounds(shapely.from_wkb(pq.read_table(source)["geometry"].to_numpy()))
    ours, shares = convert(source, tmp_path / "ours.parquet"), []
    for window in windows(bounds, 51, 1e-4):
        stats = json.loads(spq("query", ours, bbox_flag(window), "--count", "--stats").stderr)
        shares.append(stats["pages_read"] / stats["pages_total"])
    assert 0 < np.median(shares) <= 0.05


@pytest.mark.parametrize("layout", ["packed", "portable"])
@shared("tables/*.parquet")
def test_whole_tables_come_back(source, layout, tmp_path):
    ours = convert(source, tmp_path / "ours.parquet", "--layout", layout)
    back, original = convert(ours, tmp_path / "back.geoparquet"), pq.read_table(source)
    assert as_text(back) == as_text(original)
    attributes = original.drop_columns("geometry")
    for seen in pq.read_table(ours), pq.read_table(back), query(ours):
        assert seen.select(attributes.column_names).schema.types == attributes.schema.types
    described = [
        duck().read_parquet(str(path)).select("* EXCLUDE geometry") for path in (ours, source)
    ]
    assert described[0].types == described[1].types


@shared("released/*/*.parquet", "released/*/*.folder")
def test_released_files_read_whole(source, tmp_path):
    spq("verify", source)
    name = source.name.partition(".")[0]
    (original,) = (
        path
        for folder in ("datasets", "tables", "inputs")
        for path in SHARED.glob(f"{folder}/{name}.*")
    )
    expected = (
        pa.ipc.open_file(original).read_all()
        if original.suffix == ".arrow"
        else pq.read_table(original)
    )
    assert as_text(query(source)) == as_text(expected)
    assert as_text(query(convert(source, tmp_path / "again.parquet"))) == as_text(expected)
