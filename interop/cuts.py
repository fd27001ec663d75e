"""A table as a lake has it, and one cut from it by three readers."""

import io
import json

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset
import pyarrow.fs
import pyarrow.parquet as pq
import shapely
from tools import bbox_flag, convert, duck_on, spq

ROOT_KEY = "release/theme=buildings"


def upload_tiles(client, source, folder, copies, files, group_rows, page_index=False):
    """Lays `copies` by `copies` of a table side by side, each in `files` files of GeoParquet under
    its own `key=value` folders."""
    table = pq.read_table(convert(source, folder / "sorted.geoparquet"))
    geo = json.loads(table.schema.metadata[b"geo"])
    del geo["columns"]["geometry"]["bbox"]
    geometries = shapely.from_wkb(table["geometry"])
    west, south, east, north = shapely.total_bounds(geometries)
    step, rows = np.array([east - west, north - south]), -(-len(table) // files)
    for place in np.ndindex(copies, copies):
        moved = shapely.transform(geometries, lambda points, by=step * place: points + by)
        boxes = pa.StructArray.from_arrays([*shapely.bounds(moved).T], table["bbox"].type.names)
        own = table.drop_columns(["geometry", "bbox"]).append_column("bbox", boxes)
        own = own.append_column("geometry", pa.array(shapely.to_wkb(moved)))
        own = own.replace_schema_metadata({"geo": json.dumps(geo)})
        for part in range(files):
            options = {"row_group_size": group_rows, "write_page_index": page_index}
            pq.write_table(
                own.slice(part * rows, rows), body := io.BytesIO(), compression="zstd", **options
            )
            key = f"{ROOT_KEY}/across={place[0]}/up={place[1]}/part-{part}.parquet"
            client.put_object(Bucket="maps", Key=key, Body=body.getvalue())


def readers(server, window, column, least, output):
    """Each writes the rows in a window whose `column` is above `least` to `output`."""
    west, south, east, north = map(float, window)
    limits = [
        ("xmax", ">=", west),
        ("xmin", "<=", east),
        ("ymax", ">=", south),
        ("ymin", "<=", north),
    ]

    def ours():
        flags = [bbox_flag(window), "--where", f"{column} > {least}", "--force"]
        spq("convert", f"s3://maps/{ROOT_KEY}", output, *flags)

    # Its cache would spare every turn but the first.
    connection = duck_on(server)
    connection.sql("SET enable_external_file_cache = false")

    def duckdb():
        where = " AND ".join(f"bbox.{edge} {sign} {limit:.17e}" for edge, sign, limit in limits)
        rows = f"FROM read_parquet('s3://maps/{ROOT_KEY}/**/*.parquet', hive_partitioning = true)"
        connection.sql(f"COPY ({rows} WHERE {where} AND {column} > {least}) TO '{output}'")

    def arrow():
        keys = {"access_key": "dummy", "secret_key": "dummy", "region": "us-east-1"}
        store = pyarrow.fs.S3FileSystem(endpoint_override=server.url, **keys)
        dataset = pyarrow.dataset.dataset(f"maps/{ROOT_KEY}", filesystem=store, partitioning="hive")
        where = pc.field(column) > least
        for edge, sign, limit in limits:
            field = pc.field("bbox", edge)
            where &= field >= limit if sign == ">=" else field <= limit
        pq.write_table(dataset.to_table(filter=where), output)

    return {"spq": ours, "DuckDB": duckdb, "pyarrow": arrow}
