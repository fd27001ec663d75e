"""SedonaDB as the judge of spherical edges.

It runs in a process of its own, since pyarrow's threads crash beside it. It takes `[rows, masks]`
as JSON lists of WKT, and prints for each mask the positions of the rows that touch it.
"""

import json
import sys

import sedonadb

rows, masks = json.load(sys.stdin)
connection = sedonadb.connect()
values = ", ".join(f"({position}, '{row}')" for position, row in enumerate(rows))
connection.sql(f"SELECT * FROM (VALUES {values}) AS t(id, wkt)").to_memtable().to_view("t")
for mask in masks:
    touches = f"ST_Intersects(ST_GeogFromWKT(wkt), ST_GeogFromWKT('{mask}'))"
    found = connection.sql(f"SELECT id FROM t WHERE {touches} ORDER BY id").to_arrow_table()
    print(found["id"].to_pylist())
