import geopandas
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
    with pytest.raises(ValueError, match="mask's CRS"):
        sp.read(cities, intersects=frame.to_crs(3857))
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


def test_a_frame_is_appended_and_a_folder_indexed(cities, tmp_path):
    frame, folder = sp.read_geopandas(cities, limit=3), tmp_path / "all"
    for _ in range(2):
        sp.write(frame, folder, append=True)
    (folder / "_spq_index").write_text("damaged")
    with pytest.warns(UserWarning, match="the index is ignored"):
        assert len(sp.read_geopandas(folder)) == 6
    sp.index(folder)
    assert (folder / "_spq_index").read_bytes()[:2] == b"\x1f\x8b"
