//! Windows through the `flatgeobuf` crate.

use std::fs::File;
use std::io::{BufReader, Seek};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use arrow_array::{ArrayRef, RecordBatch, make_array};
use arrow_buffer::{BooleanBuffer, Buffer, NullBufferBuilder};
use arrow_schema::{DataType, Field, Schema};
use flatgeobuf::geozero::ProcessorSink;
use flatgeobuf::{
    ColumnType, FallibleStreamingIterator, FeatureAccess, FgbFeature, FgbReader, Geometry,
    GeometryType, Header, HttpFgbReader,
};
use geoschema::Bbox;

/// Visits each matching feature's properties and coordinates, and builds nothing from them. Returns the
/// number of rows.
pub(crate) fn visit(path: &Path, window: Bbox) -> Result<usize> {
    let reader = FgbReader::open(BufReader::new(File::open(path)?))?;
    let (mut features, mut rows) =
        (reader.select_bbox(window.xmin, window.ymin, window.xmax, window.ymax)?, 0);
    while let Some(feature) = features.next()? {
        feature.process(&mut ProcessorSink::new(), 0)?;
        rows += 1;
    }
    Ok(rows)
}

pub(crate) fn window(mut file: &File, window: Bbox) -> Result<RecordBatch> {
    file.rewind()?;
    let mut features = FgbReader::open(BufReader::new(file))?.select_bbox(
        window.xmin,
        window.ymin,
        window.xmax,
        window.ymax,
    )?;
    let mut batch = Batch::new(features.header())?;
    while let Some(feature) = features.next()? {
        batch.push(feature)?;
    }
    batch.finish()
}

pub(crate) async fn remote_window(url: &str, window: Bbox) -> Result<RecordBatch> {
    let reader = HttpFgbReader::open(url).await?;
    let mut features =
        reader.select_bbox(window.xmin, window.ymin, window.xmax, window.ymax).await?;
    let mut batch = Batch::new(features.header())?;
    while let Some(feature) = features.next().await? {
        batch.push(feature)?;
    }
    batch.finish()
}

/// Values that are copied from features as they lie there.
struct Column {
    field: Field,
    /// `None` for text and bytes.
    width: Option<usize>,
    values: Vec<u8>,
    offsets: Vec<i32>,
    nulls: NullBufferBuilder,
}

impl Column {
    fn new(name: &str, stored: ColumnType) -> Column {
        use DataType::*;
        let numbers =
            [Int8, UInt8, Boolean, Int16, UInt16, Int32, UInt32, Int64, UInt64, Float32, Float64];
        let text = if stored == ColumnType::Binary { Binary } else { Utf8 };
        let data_type = numbers.into_iter().nth(stored.0.into()).unwrap_or(text);
        let width = data_type.primitive_width().or((data_type == Boolean).then_some(1));
        let (field, nulls) = (Field::new(name, data_type, true), NullBufferBuilder::new(0));
        Column { field, width, values: Vec::new(), offsets: vec![0], nulls }
    }

    fn end_row(&mut self, is_present: bool) {
        self.nulls.append(is_present);
        match self.width {
            Some(width) => self.values.resize(self.nulls.len() * width, 0),
            None => self.offsets.push(self.values.len() as i32),
        }
    }

    fn finish(mut self) -> Result<(Field, ArrayRef)> {
        let (data_type, rows) = (self.field.data_type().clone(), self.nulls.len());
        let buffers = match self.width {
            _ if data_type == DataType::Boolean => {
                vec![BooleanBuffer::collect_bool(rows, |row| self.values[row] != 0).into_inner()]
            }
            Some(_) => vec![Buffer::from(&self.values[..])],
            None => vec![self.offsets.into(), self.values.into()],
        };
        let data = arrow_data::ArrayData::builder(data_type).len(rows).buffers(buffers);
        Ok((self.field, make_array(data.nulls(self.nulls.finish()).build()?)))
    }
}

struct Batch {
    attributes: Vec<Column>,
    geometry: Column,
    kind: GeometryType,
}

/// Appends WKB. `known` is the type that the header or a parent gives, if not 0.
fn put_wkb(geometry: Geometry, known: u8, wkb: &mut Vec<u8>) {
    let kind = if known == 0 { geometry.type_().0 } else { known };
    let (xy, ends) =
        (geometry.xy().unwrap_or_default().bytes(), geometry.ends().unwrap_or_default());
    let put_count = |wkb: &mut Vec<u8>, count: usize| wkb.extend((count as u32).to_le_bytes());
    let put_line = |wkb: &mut Vec<u8>, xy: &[u8]| {
        put_count(wkb, xy.len() / 16);
        wkb.extend_from_slice(xy);
    };
    wkb.extend([1, kind, 0, 0, 0]);
    match kind {
        1 => wkb.extend_from_slice(xy),
        2 => put_line(wkb, xy),
        3 | 5 => {
            put_count(wkb, ends.len().max(1));
            let mut start = 0;
            for end in
                ends.iter().map(|end| 16 * end as usize).chain(ends.is_empty().then_some(xy.len()))
            {
                wkb.extend_from_slice(if kind == 5 { &[1, 2, 0, 0, 0] } else { &[] });
                put_line(wkb, &xy[std::mem::replace(&mut start, end)..end]);
            }
        }
        4 => {
            put_count(wkb, xy.len() / 16);
            for point in xy.as_chunks::<16>().0 {
                wkb.extend([1, 1, 0, 0, 0]);
                wkb.extend(point);
            }
        }
        _ => {
            let parts = geometry.parts().unwrap_or_default();
            put_count(wkb, parts.len());
            parts.iter().for_each(|part| put_wkb(part, if kind == 6 { 3 } else { 0 }, wkb));
        }
    }
}

impl Batch {
    fn new(header: Header) -> Result<Batch> {
        ensure!(!header.has_z() && !header.has_m(), "only x and y are copied");
        let attributes = header
            .columns()
            .unwrap_or_default()
            .iter()
            .map(|own| Column::new(own.name(), own.type_()));
        let geometry = Column::new("geometry", ColumnType::Binary);
        Ok(Batch { attributes: attributes.collect(), geometry, kind: header.geometry_type() })
    }

    fn push(&mut self, feature: &FgbFeature) -> Result<()> {
        let feature = feature.fbs_feature();
        let mut rest = feature.properties().unwrap_or_default().bytes();
        for (number, column) in (0u16..).zip(&mut self.attributes) {
            let after = rest.strip_prefix(&number.to_le_bytes());
            if let Some(mut value) = after {
                let len = column.width.or_else(|| {
                    Some(u32::from_le_bytes(*value.split_off(..4)?.first_chunk()?) as usize)
                });
                column.values.extend_from_slice(
                    len.and_then(|len| value.split_off(..len)).context("a value is cut short")?,
                );
                rest = value;
            }
            column.end_row(after.is_some());
        }
        ensure!(rest.is_empty(), "the properties are out of order");
        put_wkb(feature.geometry().context("no geometry")?, self.kind.0, &mut self.geometry.values);
        self.geometry.end_row(true);
        Ok(())
    }

    fn finish(self) -> Result<RecordBatch> {
        let columns = self.attributes.into_iter().chain([self.geometry]).map(Column::finish);
        let (fields, arrays): (Vec<_>, _) = columns.collect::<Result<_>>()?;
        Ok(RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays)?)
    }
}
