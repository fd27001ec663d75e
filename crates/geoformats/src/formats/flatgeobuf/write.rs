//! Keeps the rows until the header is known.

use std::io::Write;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_schema::{DataType, FieldRef};
use flatbuffers::FlatBufferBuilder;
use flatgeobuf::packed_r_tree::PackedRTree;
use flatgeobuf::{Column, ColumnArgs, ColumnType, CrsArgs, GeometryType, Header, HeaderArgs};
use geoschema::arrow::is_geometry;
use geoschema::{Bbox, Dims};
use spq_columns::{is_enum, is_json, unpack, value_type};

use super::features::Features;
use super::{MAGIC, TYPES};
use crate::files::Output;
use crate::interface::{Layer, Sink, in_parts};
use crate::text::plain::is_bytes;
use crate::text::values::as_text;
use crate::{Crs, Error, Result, crs, geometry};

struct FlatGeobufSink {
    output: Output,
    layer: Layer,
    types: Vec<ColumnType>,
    features: Features,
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
        types,
        features: Features::new(layer.options.stash()),
        layer,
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
        let kinds: Vec<_> = self.features.types.iter().map(|ty| ty.kind as u8).collect();
        if kinds.first() != kinds.last() && dims != Dims::Xy {
            self.layer.warnings.add(
                "GeoPandas cannot open a FlatGeobuf that has both mixed geometry types and Z or M",
            );
        }
        let args = HeaderArgs {
            name: Some(builder.create_string(&self.layer.name)),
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
            features_count: self.features.rows,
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

impl Sink for FlatGeobufSink {
    fn write(&mut self, batch: &RecordBatch, first_row: u64) -> Result<()> {
        let FlatGeobufSink { layer, types, features, .. } = &*self;
        let keep = |rows: &RecordBatch, first_row| {
            let arrays = (layer.attributes().zip(types)).map(|((index, field), &ty)| {
                stored(field, rows.column(index), ty, first_row, layer)
            });
            let arrays = arrays.collect::<Result<Vec<_>>>()?;
            let columns = geometry::to_columns(rows.column(layer.primary), first_row)?;
            layer.warn_of_empties("FlatGeobuf", &columns);
            let kinds = geometry::types_of(&columns);
            let part = features.part(&columns, geometry::dims_of(&kinds), &arrays)?;
            Ok((part, kinds, columns.bbox()))
        };
        for (part, kinds, bbox) in in_parts(batch, first_row, keep)? {
            self.can_index &= part.can_be_indexed();
            self.extent = self.extent.union(&bbox);
            self.features.push(part, kinds);
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        let is_indexed = self.can_index && self.features.rows > 0;
        let header = self.header(geometry::dims_of(&self.features.types), is_indexed);
        let FlatGeobufSink { mut output, layer, features, can_index, .. } = *self;
        output.write_all(&header)?;
        layer.warn_of_mixed_dims("FlatGeobuf", &features.types);
        if !can_index {
            layer.warnings.add("FlatGeobuf's index cannot hold null, empty or infinite geometries, so the file has none");
        }
        features.write(is_indexed, &mut output)?;
        Ok(output.commit()?)
    }
}
