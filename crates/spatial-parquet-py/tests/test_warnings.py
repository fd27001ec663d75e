"""A doubtful window, or a folder that has lost a part, is reported to the user of each engine."""

import numpy as np
import pyarrow as pa
import pytest
import sedonadb
import spatial_parquet as sp

READERS = {
    "to_arrow": lambda *given: len(sp.read(*given).to_arrow()),
    "stream": lambda *given: len(pa.table(sp.read(*given))),
    "count": lambda *given: sp.read(*given).count(),
    "geopandas": lambda *given: len(sp.read_geopandas(*given)),
    "polars": lambda *given: len(sp.polars.scan(*given).collect()),
}


def grid(path, rows):
    x, y = np.random.default_rng(1).random((2, rows))
    sp.write(pa.table({"lon": x, "lat": y}), path)
    return path


def rows_with_one_warning(words, read):
    with pytest.warns(UserWarning, match=words) as raised:
        rows = read()
    assert sum(words in str(warning.message) for warning in raised) == 1
    return rows


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_python_and_polars(read, with_a_lost_part, tmp_path):
    path, csv = grid(tmp_path / "t.parquet", 10), grid(tmp_path / "t.csv", 10)
    assert rows_with_one_warning("is missing", lambda: read(with_a_lost_part)) == 3
    assert rows_with_one_warning("impossible latitude", lambda: read(path, (0, -98, 1, 1))) == 10
    for source in path, csv:
        assert rows_with_one_warning("misses", lambda own=source: read(own, (5, 5, 6, 6))) == 0


@pytest.mark.parametrize("rows", [10, 60_000], ids=["one partition", "several"])
def test_sedona(rows, with_a_lost_part, tmp_path):
    def count(path, where):
        sp.sedona.read(connection, path).to_view("t", overwrite=True)
        return len(connection.sql(f"SELECT * FROM t WHERE {where}").to_arrow_table())

    connection, path = sedonadb.connect(), grid(tmp_path / "t.parquet", rows)
    far = "ST_Intersects(geometry, ST_GeomFromText('POINT (5 5)', 'OGC:CRS84'))"
    assert rows_with_one_warning("is missing", lambda: count(with_a_lost_part, "true")) == 3
    assert rows_with_one_warning("misses the data", lambda: count(path, far)) == 0


def test_spark(spark, spark_stderr, with_a_lost_part):
    reader = spark.read.format("spatialparquet").option("bbox", "35,-98,36,-97")
    assert reader.load(str(with_a_lost_part)).count() == 0
    for words in "is missing", "misses the data", "impossible latitude":
        assert words in spark_stderr.read_text()
