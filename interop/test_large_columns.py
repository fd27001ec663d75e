"""Tables of large values, which a small budget spills, keep their values and their order."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from tools import convert, query, spq, stats

ROWS = 3000


def lines(random, centres, vertices):
    steps = random.integers(-99, 99, (len(centres), vertices, 2)).cumsum(1) / 1e6
    return shapely.to_wkb(shapely.linestrings((steps + centres[:, None]).round(6)))


@pytest.fixture(scope="module")
def table():
    random = np.random.default_rng(11)
    centres = random.uniform(-60, 60, (ROWS, 2))
    is_crowded = centres[:, 0] > 40
    geometry = lines(random, centres, 200)
    is_point = (centres[:, 0] < -30) | (np.arange(ROWS) % 11 == 0)
    geometry[is_point] = shapely.to_wkb(shapely.points(centres[is_point]))
    geometry[::97] = None
    second = lines(random, centres, 150)
    second[::7] = None
    texts = pa.array([random.bytes(1000).hex() for _ in range(20)] + [None])
    columns = {
        "id": np.arange(ROWS),
        "crowded": [random.bytes(12_000) if own else None for own in is_crowded],
        "geometry": pa.array(geometry, pa.binary()),
        **{f"c{n}": random.integers(0, 99, ROWS, np.int8) for n in range(5)},
        "repeated": texts.take(random.integers(0, 21, ROWS)),
        "nested": [{"row": row, "items": list(range(row, row + row % 500))} for row in range(ROWS)],
        "second": pa.array(second, pa.binary()),
    }
    described = {name: {"encoding": "WKB", "geometry_types": []} for name in ["geometry", "second"]}
    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": described}
    return pa.table(columns, metadata={"geo": json.dumps(geo)})


@pytest.fixture(scope="module")
def source(table, tmp_path_factory):
    path = tmp_path_factory.mktemp("large") / "in.arrow"
    with pa.ipc.new_file(path, table.schema) as file:
        file.write_table(table, max_chunksize=40)
    return path


def assert_same_columns(found, table, names):
    for name in names:
        assert found[name].cast(table[name].type).equals(table[name]), name


@pytest.mark.parametrize("memory", ["2M", "24M"])
@pytest.mark.parametrize(
    "flags",
    [
        [],
        ["--layout=portable"],
        ["--sort=none"],
        ["--sort=none", "--layout=portable"],
        ["--sort=rgrove"],
    ],
)
def test_a_small_budget_keeps_values_and_order(tmp_path, table, source, memory, flags):
    roomy = convert(source, tmp_path / "roomy.parquet", *flags)
    tight = convert(source, tmp_path / "tight.parquet", *flags, "--memory", memory)
    spq("verify", tight)
    attributes = pq.read_table(tight, columns=["id", "crowded", "c4", "nested"]).sort_by("id")
    assert_same_columns(attributes, table, attributes.column_names)
    assert_same_columns(query(tight).sort_by("id"), table, table.column_names)
    if "--sort=rgrove" not in flags:
        assert query(tight, "--columns", "id").equals(query(roomy, "--columns", "id"))

    window = query(tight, "--bbox=-35,0,45,30", "--columns", "id")["id"].to_pylist()
    touches = shapely.intersects(shapely.from_wkb(table["geometry"]), shapely.box(-35, 0, 45, 30))
    assert sorted(window) == list(np.flatnonzero(touches))


@pytest.mark.parametrize("layout", ["packed", "portable"])
def test_files_of_a_limited_size_keep_to_it_in_little_memory(tmp_path, table, source, layout):
    flags = ["--max-file-size=4M", "--layout", layout, "--compression=none", "--memory=2M"]
    tight = convert(source, tmp_path / "tight", *flags)
    sizes = [file.stat().st_size for file in tight.glob("*.parquet")]
    assert len(sizes) > 1 and max(sizes) <= 4 << 20
    spq("verify", tight)
    attributes = pq.read_table(tight, columns=["id", "crowded", "c4", "repeated"]).sort_by("id")
    assert_same_columns(attributes, table, attributes.column_names)
    assert_same_columns(query(tight).sort_by("id"), table, table.column_names)


def test_only_rows_beyond_the_memory_need_a_temporary_folder(tmp_path, source, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path / "missing"))
    convert(source, tmp_path / "roomy.parquet", "--memory=80M")
    refusal = spq("convert", source, tmp_path / "tight.parquet", "--memory=24M", status=1).stderr
    assert f"the temporary folder {tmp_path / 'missing'}: " in refusal
    assert not (tmp_path / "tight.parquet").exists()


@pytest.mark.parametrize("name", ["out.parquet", "out.geoparquet"])
def test_bytes_do_not_depend_on_threads(tmp_path, source, name):
    flags = ["--sort=hilbert", "--memory=2M", "--threads"]
    one, many = (convert(source, tmp_path / name, *flags, own).read_bytes() for own in [1, 5])
    assert one == many


@pytest.mark.parametrize("sort", ["none", "hilbert"])
def test_geoparquet_is_the_same_in_any_memory(tmp_path, table, source, sort):
    flags = ["--sort", sort, "--geoparquet-version=2.0", "--memory"]
    roomy, tight = (
        convert(source, tmp_path / f"{memory}.geoparquet", *flags, memory)
        for memory in ["1G", "2M"]
    )
    found = pq.read_table(tight)
    assert_same_columns(found.sort_by("id"), table, table.column_names)
    assert found["id"].equals(pq.read_table(roomy)["id"])
    west = shapely.bounds(shapely.from_wkb(found["geometry"]))[:, 0]
    assert np.array_equal(found["bbox"].combine_chunks().flatten()[0], west, equal_nan=True)
    assert pq.read_metadata(tight).metadata[b"geo"] == pq.read_metadata(roomy).metadata[b"geo"]


def test_large_values_in_one_region_make_no_large_row_group(tmp_path):
    random = np.random.default_rng(12)
    centres = random.uniform(-60, 60, (20_000, 2))
    centres[::100] /= 1000
    photos = [None if row % 100 else random.bytes(50_000) for row in range(len(centres))]
    geometry = pa.array(shapely.to_wkb(shapely.points(centres)), pa.binary())
    pq.write_table(pa.table({"photo": photos, "geometry": geometry}), tmp_path / "in.parquet")
    file = pq.read_metadata(
        convert(tmp_path / "in.parquet", tmp_path / "o.parquet", "--memory=16M")
    )
    sizes = [file.row_group(group).total_byte_size for group in range(file.num_row_groups)]
    assert sum(sizes) > 10_000_000 and max(sizes) < 2_500_000


def test_long_values_after_short_ones_make_no_large_page_or_batch(tmp_path):
    random, rows = np.random.default_rng(13), 100_000
    photos = [random.bytes(30_000) if 50_200 < row < 51_000 else b"" for row in range(rows)]
    geometry = shapely.to_wkb(shapely.points(random.uniform(-60, 60, (rows, 2))))
    table = pa.table({"photo": photos, "geometry": pa.array(geometry, pa.binary())})
    pq.write_table(table, tmp_path / "in.parquet")
    target = convert(tmp_path / "in.parquet", tmp_path / "out.parquet", "--sort=none")
    assert stats(target, "--limit=1")["bytes_read"] < 3_000_000
    found = query(target, "--memory=16M")
    assert_same_columns(found, table, table.column_names)
    assert max(batch.nbytes for batch in found.to_batches()) < 6_000_000


@pytest.mark.parametrize("name", ["out.parquet", "out.geoparquet"])
def test_a_dictionary_of_long_entries_survives_a_spill(tmp_path, name):
    random, rows = np.random.default_rng(14), 12_000
    entries = pa.array([random.bytes(1000).hex() for _ in range(400)])
    geometry = shapely.to_wkb(shapely.points(random.uniform(-60, 60, (rows, 2))))
    table = pa.table(
        {
            "id": np.arange(rows),
            "text": pa.DictionaryArray.from_arrays(random.integers(0, 400, rows), entries),
            "geometry": pa.array(geometry, pa.binary()),
        }
    )
    pq.write_table(table, tmp_path / "in.parquet", row_group_size=500)
    for memory in ["1G", "8M"]:
        target = convert(tmp_path / "in.parquet", tmp_path / name, "--memory", memory)
        found = pq.read_table(target, columns=["id", "text"]).sort_by("id")["text"]
        assert found.to_pylist() == table["text"].to_pylist()


@pytest.mark.parametrize("kind", ["text", "numbers", "lists", "ordered"])
def test_values_that_repeat_far_apart_keep_their_dictionary(tmp_path, kind):
    random, rows, distinct = np.random.default_rng(15), 340_000, 12_000
    words = pa.array([random.bytes(12).hex() for _ in range(distinct)])
    picks = random.integers(0, distinct, rows)
    values = {
        "text": words.take(picks),
        "numbers": pa.array(random.integers(0, 2**63, distinct)[picks]),
        "lists": pa.ListArray.from_arrays(np.arange(rows + 1, dtype=np.int32), words.take(picks)),
        "ordered": words.take(np.sort(picks)),
    }[kind]
    geometry = shapely.to_wkb(shapely.points(random.uniform(-60, 60, (rows, 2)).round(4)))
    table = pa.table({"id": np.arange(rows), "v": values, "geometry": pa.array(geometry)})
    pq.write_table(table, tmp_path / "in.parquet")
    for memory in ["64M", "1G"]:
        target = convert(tmp_path / "in.parquet", tmp_path / "out.parquet", "--memory", memory)
        assert_same_columns(pq.read_table(target, columns=["id", "v"]).sort_by("id"), table, ["v"])
    assert pq.read_metadata(target).row_group(0).column(1).has_dictionary_page
