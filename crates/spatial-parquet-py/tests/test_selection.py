import geopandas
import numpy as np
import pyarrow as pa
import pytest
import shapely
import spatial_parquet as sp

TRIANGLE = shapely.Polygon([(0, 45), (12, 45), (6, 54)])


@pytest.fixture(params=["parquet", "geoparquet", "geojson"])
def cities(request, root, tmp_path):
    sp.convert(root / "datasets" / "cities.csv", path := tmp_path / f"cities.{request.param}")
    return path


def test_reading_and_converting_take_one_selection(cities, tmp_path):
    everything = sp.read_geopandas(cities)
    expected = everything[everything.intersects(TRIANGLE) & (everything.population > 2e5)].name[:5]
    frame = geopandas.GeoDataFrame(geometry=[TRIANGLE, None], crs=4326)
    frame[:1].to_file(tmp_path / "mask.fgb")
    for mask in [
        TRIANGLE,
        TRIANGLE.wkt,
        TRIANGLE.wkb,
        frame,
        frame.geometry,
        tmp_path / "mask.fgb",
    ]:
        selection = {"intersects": mask, "where": "population > 2e5", "columns": "name", "limit": 5}
        assert sp.read_geopandas(cities, **selection).name.tolist() == expected.tolist()
        assert sp.convert(cities, tmp_path / "out.parquet", force=True, **selection).rows == 5
    scan = sp.read(cities, **selection)
    assert pa.table(scan) == pa.table(scan) == scan.to_arrow()
    assert sp.info(cities)["rows"] == len(everything)
    projected = frame.segmentize(0.01).to_crs(3857)
    assert len(sp.read(cities, intersects=projected)) == everything.intersects(TRIANGLE).sum()
    with pytest.raises(ValueError, match="position 14: `name` holds text"):
        sp.read(cities, where="1=1 OR name =5")


@pytest.mark.parametrize("copies", [1, 2])
def test_rows_are_fetched_by_their_numbers(cities, copies, root):
    paths = [cities, root / "datasets" / "cities.csv"][:copies]
    names = sp.read(paths).to_arrow()["name"]
    found = sp.read(paths, where="population > 9000000", row_numbers="n").to_arrow()
    assert len(found) > 10 * copies
    assert names.take(found["n"]) == found["name"]
    assert sp.read(paths, rows=found["n"].to_pylist()).to_arrow() == found.drop_columns("n")


def test_rows_keep_their_order_and_repeats(cities):
    whole = sp.read(cities, row_numbers="n").to_arrow()
    rows = np.random.default_rng(1).integers(len(whole), size=20_000)
    scan, expected = sp.read(cities, rows=rows), whole.take(rows)
    assert scan.to_arrow() == pa.table(scan) == expected.drop_columns("n")
    assert (scan.count(), scan.schema) == (len(rows), sp.read(cities).schema)
    large = expected.filter(np.array(expected["population"]) > 1_000_000)[:7]
    selection = {"where": "population > 1000000", "limit": 7, "row_numbers": "n"}
    assert sp.read(cities, rows=rows, **selection).to_arrow() == large
    assert sp.read_geopandas(cities, rows=[5, 0, 5], row_numbers="n").n.tolist() == [5, 0, 5]
    assert len(sp.read(cities, rows=[]).to_arrow()) == 0


def test_reordered_rows_keep_the_order_of_categories(tmp_path):
    keys, sizes = np.arange(50_000) % 3, ["small", "medium", "large"]
    size = pa.DictionaryArray.from_arrays(keys.astype("int8"), sizes, ordered=True)
    table = pa.table({"size": size, "lon": keys, "lat": keys})
    sp.write(table, tmp_path / "t.parquet", sort="none")
    rows = [49_997, 0, 25_000]
    (found,) = sp.read(tmp_path / "t.parquet", rows=rows).to_arrow()["size"].chunks
    assert (found, found.dictionary.to_pylist()) == (size.take(rows), sizes)


def test_rows_must_be_numbers_of_the_table(cities):
    count = sp.info(cities)["rows"]
    assert sp.read(cities, rows=[count - 1]).count() == 1
    for rows in [0, count], [count, 0], [-1], [1 << 64]:
        with pytest.raises(ValueError, match="there is no row"):
            sp.read(cities, rows=rows, where="population < 0")
    for rows in [True, False], np.array([True]), pa.array([True]), [1.0], ["1"]:
        with pytest.raises(TypeError, match="whole numbers"):
            sp.read(cities, rows=rows)


def test_a_frame_is_appended_and_a_folder_indexed(cities, tmp_path):
    frame, folder = sp.read_geopandas(cities, limit=3), tmp_path / "all"
    for _ in range(2):
        sp.write(frame, folder, append=True)
    (folder / "_spq_index").write_text("damaged")
    with pytest.warns(UserWarning, match="the index is ignored"):
        assert len(sp.read_geopandas(folder)) == 6
    sp.index(folder)
    assert (folder / "_spq_index").read_bytes()[:2] == b"\x1f\x8b"
