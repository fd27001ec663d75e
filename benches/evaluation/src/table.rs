//! Rows in memory, and checks that they came back.

use std::hash::BuildHasher;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use geoschema::arrow::{WkbArray, primary_column};
use spatial_parquet::{Query, Reader};

/// Batches of one schema, whose last column is the geometry.
#[derive(Clone)]
pub(crate) struct Table {
    pub schema: SchemaRef,
    pub batches: Vec<RecordBatch>,
}

impl Table {
    pub(crate) fn read(reader: &Reader) -> Result<Table> {
        let schema = reader.schema();
        let primary = primary_column(&schema).context("no geometry")?;
        let others = schema.fields().iter().enumerate().filter(|(index, _)| *index != primary);
        let scan = reader.scan(&Query::new().columns(others.map(|(_, field)| field.name())))?;
        Ok(Table { schema: scan.schema(), batches: scan.collect::<Result<_, _>>()? })
    }

    pub(crate) fn geometry_only(&self) -> Result<Table> {
        let last = [self.schema.fields().len() - 1];
        let batches =
            self.batches.iter().map(|batch| batch.project(&last)).collect::<Result<_, _>>()?;
        Ok(Table {
            schema: Arc::new(arrow_schema::Schema::new(vec![self.schema.field(last[0]).clone()])),
            batches,
        })
    }

    pub(crate) fn wkb(&self) -> Vec<WkbArray> {
        wkb_of(&self.batches)
    }

    /// Fails unless `other` holds the same geometries, going by a sum of their hashes.
    pub(crate) fn check_in_any_order(&self, other: &Table) -> Result<()> {
        let hasher = std::hash::RandomState::new();
        let sum = |table: &Table| {
            table
                .wkb()
                .iter()
                .flat_map(WkbArray::iter)
                .fold(0u64, |sum, wkb| sum.wrapping_add(hasher.hash_one(wkb)))
        };
        ensure!(sum(self) == sum(other), "the geometry came back changed");
        Ok(())
    }

    /// Fails unless `batches` hold the same geometry, byte for byte and in the same order.
    pub(crate) fn check_geometry(&self, batches: &[RecordBatch]) -> Result<()> {
        let (expected, found) = (self.wkb(), wkb_of(batches));
        ensure!(
            expected.iter().flat_map(WkbArray::iter).eq(found.iter().flat_map(WkbArray::iter)),
            "the geometry came back changed"
        );
        Ok(())
    }
}

fn wkb_of(batches: &[RecordBatch]) -> Vec<WkbArray> {
    batches.iter().filter_map(|batch| WkbArray::new(batch.columns().last()?)).collect()
}
