"""Made-up data that is crowded enough to need overviews."""

import geopandas
import numpy as np
import shapely

CLASSES = np.array(["house", "shed", "shop", None], dtype=object)


def towns(rows=120_000, seed=1):
    """Points, lines and polygons of all sizes in a few towns, and some rows with no shape."""
    random = np.random.default_rng(seed)
    centres = random.uniform([5, 45], [12, 52], (8, 2))
    places = centres[random.integers(0, 8, rows)] + random.normal(0, 0.05, (rows, 2))
    sizes = 10 ** random.uniform(-4.5, -3, rows) * np.where(np.arange(rows) % 997 < 3, 300, 1)
    corners = places[:, None] + random.uniform(-1, 1, (rows, 3, 2)) * sizes[:, None, None]
    shapes = shapely.points(places)
    shapes[1::3] = shapely.linestrings(corners[1::3])
    shapes[2::3] = shapely.polygons(corners[2::3])
    shapes[3] = shapely.GeometryCollection([*shapes[:3]])
    shapes[4:6] = [None, shapely.Point()]
    columns = {
        "id": np.arange(rows),
        "class": random.choice(CLASSES, rows, p=[0.8, 0.1, 0.05, 0.05]),
    }
    return geopandas.GeoDataFrame(columns, geometry=shapes, crs="EPSG:4326")


def districts(cells=300, seed=2):
    """Polygons that tile a square, with winding borders that neighbours share to the bit."""
    random, square = np.random.default_rng(seed), shapely.box(0, 0, 8, 8)
    seeds = shapely.multipoints(random.uniform(0, 8, (cells, 2)))
    polygons = shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=square))
    borders = shapely.union_all(
        shapely.boundary(shapely.intersection(polygons, square)), grid_size=1e-6
    )
    winding = shapely.transform(
        shapely.segmentize(borders, 0.002), lambda xy: xy + 0.01 * np.sin(40 * xy[:, ::-1])
    )
    shapes = shapely.get_parts(shapely.polygonize(shapely.get_parts(winding)))
    return geopandas.GeoDataFrame({"id": np.arange(len(shapes))}, geometry=shapes, crs="EPSG:4326")
