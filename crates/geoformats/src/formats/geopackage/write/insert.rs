//! Inserts many rows with each statement, which spares SQLite a search for the table's end on every row.

use rusqlite::types::ValueRef;
use rusqlite::{Connection, Result};

/// About how many values one statement takes.
const VALUES_AT_ONCE: usize = 1024;

/// Inserts `rows` rows of `width` columns into the quoted `table`. `value` gives the cell of a row and a column.
pub(super) fn insert<'a>(
    connection: &Connection,
    table: &str,
    (rows, width): (usize, usize),
    value: impl Fn(usize, usize) -> ValueRef<'a>,
) -> Result<()> {
    let (tuple, mut row) = (format!("({})", vec!["?"; width].join(",")), 0);
    for step in [VALUES_AT_ONCE.div_ceil(width), 1] {
        if row + step > rows {
            continue;
        }
        let mut statement = connection.prepare_cached(&format!(
            "INSERT OR FAIL INTO {table} VALUES {}",
            vec![&*tuple; step].join(",")
        ))?;
        while row + step <= rows {
            for (offset, row) in (row..row + step).enumerate() {
                for column in 0..width {
                    statement
                        .raw_bind_parameter(offset * width + column + 1, value(row, column))?;
                }
            }
            statement.raw_execute()?;
            row += step;
        }
    }
    Ok(())
}
