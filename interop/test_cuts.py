"""A cut from remote GeoParquet has the rows that other readers get, for no more bytes."""

import cuts
import pyarrow.parquet as pq
import pytest
from tools import ROOT, convert, shared, stats


def check_cut(s3, source, window, column, least, tmp_path, *tiling):
    cuts.upload_tiles(s3, source, tmp_path, *tiling)
    output = tmp_path / "cut.parquet"
    s3.server.checks_signatures, sizes, values = False, {}, []
    for name, read in cuts.readers(s3.server, window, column, least, output).items():
        sizes[name] = s3.server.taken_by(read)[1]
        values.append(
            sorted(pq.read_table(output, columns=[column, "across", "up"]).to_pylist(), key=str)
        )
    assert values[0] == values[1] == values[2] != []
    assert sizes["spq"] == min(sizes.values()), sizes


@pytest.mark.parametrize("tiling", [(2, 1, 20_000), (2, 2, 1000, True), (2, 12, 20_000)])
def test_a_cut_of_the_cities(s3, tiling, tmp_path):
    check_cut(
        s3,
        ROOT / "datasets" / "cities.csv",
        (-10, 36, 30, 60),
        "population",
        200_000,
        tmp_path,
        *tiling,
    )


@shared("tables/overture-buildings.parquet")
@pytest.mark.parametrize("tiling", [(2, 1, 20_000), (2, 1, 1000, True), (2, 16, 20_000)])
def test_a_cut_of_overture(s3, source, tiling, tmp_path):
    check_cut(s3, source, (-105.3, 40, -105.2, 40.1), "height", 20, tmp_path, *tiling)


@shared("datasets/buildings.parquet")
def test_one_tract_is_a_small_part_of_the_file(source, tmp_path):
    ours = convert(source, tmp_path / "buildings.parquet")
    for tract in pq.read_table(source, columns=["tract_id"])["tract_id"].unique()[::40]:
        read = stats(ours, "--where", f"tract_id = '{tract}'")
        assert read["pages_read"] > 0 and read["bytes_read"] <= ours.stat().st_size / 10
