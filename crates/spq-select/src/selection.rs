use std::sync::Arc;

use arrow_schema::{Schema, SchemaRef};
use geoschema::arrow::primary_column;

use crate::{Parts, QueryError, Region, Result};

/// A query, checked against a table's columns.
#[derive(Debug, Clone)]
pub struct Selection {
    /// Where rows must be.
    pub region: Option<Region>,
    /// The positions in the table of the columns that are wanted.
    pub columns: Vec<usize>,
    /// The columns of the answer.
    pub schema: SchemaRef,
}

impl Selection {
    /// Refuses what the table has no columns for.
    pub fn new(query: &Parts, table: &Schema) -> Result<Selection> {
        let find = |name: &String| {
            table.index_of(name).map_err(|_| {
                let names: Vec<_> =
                    table.fields().iter().map(|field| field.name().as_str()).collect();
                QueryError::new(format!(
                    "there is no column `{name}`; the columns are {}",
                    names.join(", ")
                ))
            })
        };
        let named: Vec<usize> = match &query.columns {
            Some(names) => names.iter().map(find).collect::<Result<_>>()?,
            None => (0..table.fields().len()).collect(),
        };
        let primary = primary_column(table);
        let mut seen = vec![false; table.fields().len()];
        primary.iter().for_each(|&primary| seen[primary] = query.without_geometry);
        let columns: Vec<_> = named
            .into_iter()
            .chain(primary)
            .filter(|&index| !std::mem::replace(&mut seen[index], true))
            .collect();
        let schema = Arc::new(table.project(&columns).map_err(QueryError::new)?);
        Ok(Selection { region: Region::of(query)?, columns, schema })
    }
}
