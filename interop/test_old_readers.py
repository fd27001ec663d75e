"""Last year's readers open our files whenever they open the source."""

import json
import os
import subprocess

import matrix
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from tools import ROOT, convert, duck, shared

OUTPUTS = {
    "packed.parquet": [],
    "portable.parquet": ["--layout", "portable"],
    "out.geoparquet": [],
}


def outcomes(paths):
    if "OLD_PYTHON" not in os.environ:
        pytest.skip("`cargo xtask interop` installs the old readers")
    command = [os.environ["OLD_PYTHON"], ROOT / "interop" / "old_readers.py", *paths]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def ours(source):
    return [
        convert(source, source.with_suffix(f".{name}"), *flags) for name, flags in OUTPUTS.items()
    ]


def test_every_type_that_they_know(tmp_path):
    sources = []
    for name, column in matrix.nested(matrix.arrow_columns()).items():
        sources.append(tmp_path / f"{name}.parquet")
        pq.write_table(matrix.table({name: column}), sources[-1])
    whole = matrix.write_with_duckdb(tmp_path / "whole.parquet")
    connection = duck()
    for name in pq.read_schema(whole).names[1:-1]:
        sources.append(tmp_path / f"duckdb_{name}.parquet")
        connection.execute(f"COPY (SELECT n, {name}, geometry FROM '{whole}') TO '{sources[-1]}'")
    found = iter(outcomes([path for source in sources for path in (source, *ours(source))]))
    failures, opened = [], 0
    for source in sources:
        knowing = [reader for reader, rows in next(found).items() if rows == [*range(matrix.ROWS)]]
        opened += len(knowing)
        for name in OUTPUTS:
            own = next(found)
            failures += [
                (source.stem, name, reader, own[reader])
                for reader in knowing
                if own[reader] != [*range(matrix.ROWS)]
            ]
    assert failures == [] and opened > 3.5 * len(sources)


@shared("tables/*.parquet")
def test_real_tables(source, tmp_path):
    table = pq.read_table(source)
    pq.write_table(table.append_column("n", pa.array(range(len(table)))), tmp_path / "in.parquet")
    for found in outcomes(ours(tmp_path / "in.parquet")):
        assert {
            reader: rows == [*range(len(table))] or rows for reader, rows in found.items()
        } == dict.fromkeys(found, True)


@pytest.mark.parametrize("version", ["1.1", "2.0"])
def test_pyarrow_prunes_our_geoparquet_by_its_covering(large, version, tmp_path):
    path = convert(large, tmp_path / "out.geoparquet", "--geoparquet-version", version)
    edge = {name: ds.field("bbox", name) for name in ("xmin", "ymin", "xmax", "ymax")}
    near = (
        (edge["xmax"] >= 10)
        & (edge["xmin"] <= 10.2)
        & (edge["ymax"] >= 10)
        & (edge["ymin"] <= 10.2)
    )
    (fragment,) = ds.dataset(path, format="parquet").get_fragments()
    assert 0 < len(fragment.split_by_row_group(near)) <= 3 and fragment.num_row_groups > 10
