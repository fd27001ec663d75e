//! Where a file says that its primary geometry is: in a covering, in the statistics of its coordinates,
//! or in Parquet's geospatial statistics.

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use arrow_array::{Array, ArrayRef};
use arrow_buffer::BooleanBuffer;
use arrow_schema::DataType;
use geoschema::{Bbox, Kind};
use parquet::basic::LogicalType;
use parquet::file::metadata::RowGroupMetaData;
use serde_json::Value;
use spq_select::{BoxLeaves, Edges, Region, UNKNOWN_BOX};

use super::file::ParquetFile;
use crate::Result;
use crate::formats::geoparquet::described::EDGES;
use crate::table::from_arrow::Stored;
use crate::table::role::Encoding;

pub(super) struct Bounds {
    leaves: Option<BoxLeaves>,
    /// The leaf of WKB.
    wkb: Option<usize>,
    pub covering: Option<Covering>,
    /// Whether the rows may leave the boxes of their vertices.
    is_curved: bool,
}

/// A struct with each row's box.
pub(super) struct Covering {
    pub column: usize,
    /// Those of [`EDGES`].
    names: Vec<String>,
}

impl Bounds {
    /// `described` is what the `geo` key says of the geometry.
    pub(super) fn new(
        file: &ParquetFile,
        geometry: Stored,
        edges: Edges,
        described: &Value,
    ) -> Bounds {
        let is_point = |name: &Value| name.as_str().is_some_and(|name| name.starts_with("Point"));
        let types = described["geometry_types"].as_array().filter(|names| !names.is_empty());
        let are_points = types.is_some_and(|names| names.iter().all(is_point))
            || matches!(geometry, Stored::Geometry(_, Encoding::Native(Kind::Point)));
        let is_curved = edges == Edges::Spherical && !are_points;
        let schema = &file.decoding.parquet;
        let at_path = |edge: &str| {
            let path =
                described["covering"]["bbox"][edge].as_array().filter(|path| path.len() == 2)?;
            schema
                .columns()
                .iter()
                .position(|leaf| leaf.max_rep_level() == 0 && path[..] == *leaf.path().parts())
        };
        let covering: Option<Vec<_>> = EDGES.into_iter().map(at_path).collect();
        let root = |leaf: usize| schema.get_column_root_idx(leaf);
        // Writers make a covering from the vertices alone, even for spherical edges.
        let covering = covering.filter(|leaves| {
            !is_curved && leaves.iter().all(|&leaf| root(leaf) == root(leaves[0]))
        });
        let named = |column, name: &str| {
            file.leaves(column).find(|&leaf| schema.column(leaf).name() == name)
        };
        let (axes, wkb) = match geometry {
            Stored::Geometry(column, Encoding::Native(_)) => {
                (named(column, "x").zip(named(column, "y")), None)
            }
            Stored::Geometry(column, _) => (None, file.leaves(column).next()),
            Stored::Points([x, y]) => (file.leaves(x).next().zip(file.leaves(y).next()), None),
            _ => (None, None),
        };
        let of_covering =
            covering.as_ref().map(|edges| [[edges[0], edges[2]], [edges[1], edges[3]]]);
        let of_axes = axes.filter(|_| !is_curved).map(|(x, y)| [[x; 2], [y; 2]]);
        let leaves = of_covering.or(of_axes).map(|leaves| BoxLeaves {
            leaves,
            paged: leaves[0][0],
            is_aligned: false,
            is_ours: false,
            reach: [0.0; 2],
            decimal: |_, _| f64::NAN,
        });
        let names = |edges: &[usize]| {
            edges.iter().map(|&leaf| schema.column(leaf).name().to_owned()).collect()
        };
        Bounds {
            leaves,
            wkb,
            is_curved,
            covering: covering
                .map(|edges| Covering { column: root(edges[0]), names: names(&edges) }),
        }
    }

    /// Those whose statistics hold for a row group: not if it has geometries with no box.
    pub(super) fn leaves_in(&self, group: &RowGroupMetaData) -> Option<BoxLeaves> {
        let nulls = |leaf: usize| group.column(leaf).statistics()?.null_count_opt();
        self.leaves.filter(|own| {
            nulls(own.paged)
                .zip(self.wkb.and_then(nulls))
                .is_none_or(|(boxes, geometries)| boxes <= geometries)
        })
    }

    /// NaN where it is unknown.
    pub(super) fn of_group(&self, group: &RowGroupMetaData) -> Bbox {
        let by_leaves = self.leaves_in(group).and_then(|leaves| leaves.group_box(group));
        by_leaves
            .filter(|bbox| !bbox.is_empty())
            .or_else(|| geospatial_box(group, self.wkb?, self.is_curved))
            .or(by_leaves)
            .unwrap_or(UNKNOWN_BOX)
    }
}

fn geospatial_box(group: &RowGroupMetaData, leaf: usize, is_curved: bool) -> Option<Bbox> {
    let own = group.column(leaf).geo_statistics()?.bounding_box()?;
    let is_geography = matches!(
        group.column(leaf).column_descr().logical_type_ref(),
        Some(LogicalType::Geography(_))
    );
    // Only the statistics of that type bound the edges as well as the vertices.
    if is_curved && !is_geography {
        return None;
    }
    let slack = if is_curved { Edges::Spherical.tolerance() } else { 0.0 };
    let bbox =
        Bbox::new(own.get_xmin(), own.get_ymin() - slack, own.get_xmax(), own.get_ymax() + slack);
    // On a sphere one place can have several longitudes, and the box need hold only one of them. A row's
    // own box may also join its members the short way, around the back of a wide one.
    let is_at_seam =
        bbox.xmin <= -180.0 || bbox.xmax >= 180.0 || bbox.ymin <= -90.0 || bbox.ymax >= 90.0;
    let is_wide = is_curved && bbox.xmax - bbox.xmin >= 180.0;
    let wraps = bbox.xmin > bbox.xmax || is_geography && is_at_seam || is_wide;
    (bbox.ymin <= bbox.ymax).then_some(if wraps {
        Bbox { xmin: f64::NAN, xmax: f64::NAN, ..bbox }
    } else {
        bbox
    })
}

impl Covering {
    /// A bit for each row of the column, set unless its box rules it out.
    pub(super) fn admitted(&self, boxes: &ArrayRef, region: &Region) -> Result<BooleanBuffer> {
        let edge = |(number, name): (usize, &String)| {
            let own = boxes.as_struct_opt().and_then(|fields| fields.column_by_name(name));
            let Some(own) =
                own.filter(|own| matches!(own.data_type(), DataType::Float32 | DataType::Float64))
            else {
                return Ok(vec![f64::NAN; boxes.len()]);
            };
            // A single may have been rounded from a double, in either direction.
            let outwards = if number < 2 { f32::next_down } else { f32::next_up };
            let is_single = *own.data_type() == DataType::Float32;
            let widened =
                |value: f64| if is_single { outwards(value as f32).into() } else { value };
            let values = arrow_cast::cast(own, &DataType::Float64)?;
            Ok(values
                .as_primitive::<Float64Type>()
                .iter()
                .map(|value| value.map_or(f64::NAN, widened))
                .collect())
        };
        let edges: Vec<Vec<f64>> =
            self.names.iter().enumerate().map(edge).collect::<Result<_>>()?;
        Ok(BooleanBuffer::collect_bool(boxes.len(), |row| {
            let bbox = Bbox::from([0, 1, 2, 3].map(|edge| edges[edge][row]));
            boxes.is_null(row) || bbox.is_empty() || region.admits(Some(bbox))
        }))
    }
}
