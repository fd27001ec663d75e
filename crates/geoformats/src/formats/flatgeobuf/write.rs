//! Keeps the rows until the header is known, and then the features until the index has ordered them.

use std::io::{BufWriter, Read, Seek, SeekFrom, Write};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_schema::{DataType, FieldRef};
use flatbuffers::FlatBufferBuilder;
use flatgeobuf::packed_r_tree::{NodeItem, PackedRTree, calc_extent, hilbert_sort};
use flatgeobuf::{
    Column, ColumnArgs, ColumnType, CrsArgs, Feature, FeatureArgs, GeometryType, Header, HeaderArgs,
};
use geoschema::arrow::is_geometry;
use geoschema::{Bbox, Dims};
use spq_columns::{is_enum, is_json, unpack, value_type};

use super::{MAGIC, TYPES, shape};
use crate::files::Output;
use crate::interface::{Layer, Sink};
use crate::table::spool::Spool;
use crate::text::plain::is_bytes;
use crate::text::values::as_text;
use crate::{Crs, Error, Result, crs};

struct FlatGeobufSink {
    output: Output,
    layer: Layer,
    types: Vec<ColumnType>,
    spool: Spool,
    /// The index needs a finite box for every feature.
    can_index: bool,
    extent: Bbox,
}

fn column_type(field: &FieldRef, layer: &Layer) -> ColumnType {
    match value_type(field.data_type()) {
        _ if is_json(field) => ColumnType::Json,
        _ if is_bytes(field) && !is_geometry(field) => ColumnType::Binary,
        DataType::Date32 | DataType::Date64 | DataType::Timestamp(..) => ColumnType::DateTime,
        DataType::Float16 => ColumnType::Float,
        text if text.is_string() || text.is_null() || is_enum(field) => ColumnType::String,
        other => {
            TYPES.into_iter().find(|(_, known)| known == other && !is_geometry(field)).map_or_else(
                || {
                    layer.warn_of_text("FlatGeobuf", field);
                    if other.is_nested() { ColumnType::Json } else { ColumnType::String }
                },
                |(ty, _)| ty,
            )
        }
    }
}

pub(crate) fn create(output: Output, layer: Layer) -> Result<Box<dyn Sink>> {
    layer.warn_of_lost_edges_and_epoch("FlatGeobuf");
    let types: Vec<_> = layer.attributes().map(|(_, field)| column_type(field, &layer)).collect();
    if types.len() > u16::MAX.into() {
        return Err(Error::data("FlatGeobuf holds at most 65,535 columns"));
    }
    Ok(Box::new(FlatGeobufSink {
        output,
        layer,
        types,
        spool: Spool::default(),
        can_index: true,
        extent: Bbox::EMPTY,
    }))
}

/// A column as its values' bytes: fixed-width ones as they are, and the rest as `LargeBinary`.
fn stored(
    field: &FieldRef,
    array: &ArrayRef,
    ty: ColumnType,
    first_row: u64,
    layer: &Layer,
) -> Result<ArrayRef> {
    let array = &unpack(array)?;
    let cast = |array: &dyn Array, to| Ok(arrow_cast::cast(array, &to)?);
    match TYPES.into_iter().find(|(known, _)| *known == ty) {
        Some((ColumnType::Bool, _)) => cast(array, DataType::UInt8),
        Some((ColumnType::Binary, _)) => cast(array, DataType::LargeBinary),
        Some((_, number)) if number.is_numeric() => cast(array, number),
        _ => cast(
            &(Arc::new(as_text(field, array, first_row, &layer.warnings)?) as ArrayRef),
            DataType::LargeBinary,
        ),
    }
}

/// Each row's properties.
fn properties(arrays: &[ArrayRef], rows: usize) -> Vec<Vec<u8>> {
    let mut all = vec![Vec::new(); rows];
    for (array, column) in arrays.iter().zip(0..=u16::MAX) {
        let data = array.to_data();
        for (row, out) in all.iter_mut().enumerate().filter(|(row, _)| array.is_valid(*row)) {
            out.extend(column.to_le_bytes());
            match array.data_type().primitive_width() {
                Some(width) => out.extend_from_slice(
                    &data.buffers()[0][(data.offset() + row) * width..][..width],
                ),
                None => {
                    let bytes = array.as_binary::<i64>().value(row);
                    out.extend((bytes.len() as u32).to_le_bytes().iter().chain(bytes));
                }
            }
        }
    }
    all
}

impl FlatGeobufSink {
    fn header(&self, dims: Dims, is_indexed: bool) -> Vec<u8> {
        let mut builder = FlatBufferBuilder::new();
        let column = |((_, field), &type_): ((usize, &FieldRef), &ColumnType)| {
            let name = Some(builder.create_string(field.name()));
            Column::create(&mut builder, &ColumnArgs { name, type_, ..ColumnArgs::default() })
        };
        let columns: Vec<_> = self.layer.attributes().zip(&self.types).map(column).collect();
        let stated = if self.layer.geometry.crs == Crs::Absent {
            &Crs::Code("EPSG:4326".to_owned())
        } else {
            &self.layer.geometry.crs
        };
        let (code, wkt) = (crs::code(stated), crs::to_wkt(stated));
        if code.is_none() && wkt.is_none() && *stated != Crs::Unknown {
            self.layer.warnings.add(format!(
                "the CRS {stated} cannot be put in FlatGeobuf, so it is left unknown"
            ));
        }
        let number = code.as_ref().and_then(|(_, code)| code.parse().ok());
        let crs = CrsArgs {
            org: code.as_ref().map(|(authority, _)| builder.create_string(authority)),
            code: number.unwrap_or(0),
            code_string: code
                .as_ref()
                .filter(|_| number.is_none())
                .map(|(_, code)| builder.create_string(code)),
            wkt: wkt.map(|wkt| builder.create_string(&wkt)),
            ..CrsArgs::default()
        };
        let kinds: Vec<_> = self.spool.types.iter().map(|ty| ty.kind as u8).collect();
        if kinds.first() != kinds.last() && dims != Dims::Xy {
            self.layer.warnings.add(
                "GeoPandas cannot open a FlatGeobuf that has both mixed geometry types and Z or M",
            );
        }
        let args = HeaderArgs {
            envelope: (!self.extent.is_empty())
                .then(|| builder.create_vector(&self.extent.to_array())),
            geometry_type: GeometryType(if kinds.first() == kinds.last() {
                kinds.first().copied().unwrap_or(0)
            } else {
                0
            }),
            has_z: dims.has_z(),
            has_m: dims.has_m(),
            columns: Some(builder.create_vector(&columns)),
            features_count: self.spool.rows,
            index_node_size: if is_indexed { PackedRTree::DEFAULT_NODE_SIZE } else { 0 },
            crs: (crs.org.is_some() || crs.wkt.is_some())
                .then(|| flatgeobuf::Crs::create(&mut builder, &crs)),
            ..HeaderArgs::default()
        };
        let header = Header::create(&mut builder, &args);
        builder.finish_size_prefixed(header, None);
        [&MAGIC, builder.finished_data()].concat()
    }
}

/// Gives `visit` each feature's box and bytes.
fn encode(
    spool: Spool,
    layer: &Layer,
    mut visit: impl FnMut(Bbox, &[u8]) -> std::io::Result<()>,
) -> Result<()> {
    let (dims, mut builder) = (spool.dims(), FlatBufferBuilder::new());
    spool.replay(|columns, arrays| {
        layer.warn_of_empties("FlatGeobuf", &columns);
        for (geometry, properties) in columns.iter().zip(properties(arrays, columns.len())) {
            let geometry = geometry.filter(|geometry| !geometry.is_empty());
            builder.reset();
            let args = FeatureArgs {
                geometry: geometry.map(|geometry| shape::build(&mut builder, geometry, dims)),
                properties: (!properties.is_empty()).then(|| builder.create_vector(&properties)),
                columns: None,
            };
            let feature = Feature::create(&mut builder, &args);
            builder.finish_size_prefixed(feature, None);
            visit(
                geometry.map_or(Bbox::EMPTY, |geometry| geometry.bbox()),
                builder.finished_data(),
            )?;
        }
        Ok(())
    })
}

impl Sink for FlatGeobufSink {
    fn write(&mut self, batch: &RecordBatch, first_row: u64) -> Result<()> {
        let arrays = self.layer.attributes().zip(&self.types).map(|((index, field), &ty)| {
            stored(field, batch.column(index), ty, first_row, &self.layer)
        });
        for summary in
            self.spool.push(batch.column(self.layer.primary), arrays.collect::<Result<_>>()?)?
        {
            let bbox = summary.map_or(Bbox::EMPTY, |summary| summary.bbox);
            self.can_index &= bbox.to_array().iter().all(|edge| edge.is_finite());
            self.extent = self.extent.union(&bbox);
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        let is_indexed = self.can_index && self.spool.rows > 0;
        let header = self.header(self.spool.dims(), is_indexed);
        let FlatGeobufSink { mut output, layer, spool, can_index, .. } = *self;
        output.write_all(&header)?;
        layer.warn_of_mixed_dims("FlatGeobuf", &spool.types);
        if !can_index {
            layer.warnings.add("FlatGeobuf's index cannot hold null, empty or infinite geometries, so the file has none");
        }
        if !is_indexed {
            encode(spool, &layer, |_, feature| output.write_all(feature))?;
            return Ok(output.commit()?);
        }

        let (mut unsorted, mut nodes, mut starts) =
            (BufWriter::new(tempfile::tempfile()?), Vec::new(), vec![0]);
        encode(spool, &layer, |bbox, feature| {
            let mut node = NodeItem::bounds(bbox.xmin, bbox.ymin, bbox.xmax, bbox.ymax);
            node.offset = nodes.len() as u64;
            starts.push(starts[nodes.len()] + feature.len() as u64);
            nodes.push(node);
            unsorted.write_all(feature)
        })?;
        let extent = calc_extent(&nodes);
        hilbert_sort(&mut nodes, &extent);
        let (mut places, mut offset) = (Vec::with_capacity(nodes.len()), 0);
        for node in &mut nodes {
            let row = std::mem::replace(&mut node.offset, offset) as usize;
            places.push(starts[row]..starts[row + 1]);
            offset += starts[row + 1] - starts[row];
        }
        PackedRTree::build(&nodes, &extent, PackedRTree::DEFAULT_NODE_SIZE)
            .map_err(Error::data)?
            .stream_write(&mut output)?;
        let (mut unsorted, mut feature) =
            (unsorted.into_inner().map_err(|error| error.into_error())?, Vec::new());
        for place in places {
            feature.resize((place.end - place.start) as usize, 0);
            unsorted.seek(SeekFrom::Start(place.start))?;
            unsorted.read_exact(&mut feature)?;
            output.write_all(&feature)?;
        }
        Ok(output.commit()?)
    }
}
