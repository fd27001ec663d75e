//! Rows as aligned text, for a person to read. Long cells are cut short.

use std::io::Write;

use arrow_array::RecordBatch;
use arrow_schema::FieldRef;
use spq_columns::value_type;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use crate::Result;
use crate::files::Output;
use crate::interface::{Layer, Sink};
use crate::report::Warnings;
use crate::text::values::as_text;

/// The most columns of a terminal that a cell of text takes. Numbers are never cut.
const MAX_WIDTH: usize = 40;
/// The columns' widths are set by this many first rows.
const MEASURED_ROWS: usize = 1000;

struct TableSink {
    output: Output,
    layer: Layer,
    /// The header and the rows that wait for the widths.
    waiting: Vec<Vec<String>>,
    /// Empty until they are set.
    widths: Vec<usize>,
    rows: usize,
}

fn is_number(field: &FieldRef) -> bool {
    value_type(field.data_type()).is_numeric()
}

/// Text on one line, with nothing that a terminal would act on.
fn cell(text: &str, max_width: usize) -> String {
    let (mut shown, mut width) = (String::new(), 0);
    for letter in text.chars() {
        let steers = letter.is_control()
            || matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        let escaped = steers.then(|| letter.escape_default().to_string());
        width += escaped.as_ref().map_or(letter.width().unwrap_or(0), String::len);
        if width > max_width {
            shown.pop();
            return shown + "…";
        }
        match escaped {
            Some(escaped) => shown.push_str(&escaped),
            None => shown.push(letter),
        }
    }
    shown
}

pub(crate) fn create(output: Output, layer: Layer) -> Box<dyn Sink> {
    let header = layer.schema.fields().iter().map(|field| cell(field.name(), MAX_WIDTH)).collect();
    Box::new(TableSink { output, layer, waiting: vec![header], widths: Vec::new(), rows: 0 })
}

impl TableSink {
    fn flush(&mut self) -> Result<()> {
        if self.widths.is_empty() {
            let widest = |column: usize| {
                self.waiting.iter().map(|row| row[column].width()).max().unwrap_or(0)
            };
            self.widths = (0..self.layer.schema.fields().len()).map(widest).collect();
            self.waiting.insert(1, self.widths.iter().map(|&width| "-".repeat(width)).collect());
        }
        for row in self.waiting.drain(..) {
            let padded = row.into_iter().zip(&self.widths).zip(self.layer.schema.fields()).map(
                |((cell, width), field)| {
                    let padding = " ".repeat(width.saturating_sub(cell.width()));
                    if is_number(field) { padding + &cell } else { cell + &padding }
                },
            );
            writeln!(self.output, "{}", padded.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        Ok(())
    }
}

impl Sink for TableSink {
    fn write(&mut self, batch: &RecordBatch, first_row: u64) -> Result<()> {
        let (start, unheard) = (self.waiting.len(), Warnings::default());
        self.waiting.resize(start + batch.num_rows(), Vec::new());
        for (array, field) in batch.columns().iter().zip(self.layer.schema.fields()) {
            let max_width = if is_number(field) { usize::MAX } else { MAX_WIDTH };
            for (row, text) in
                self.waiting[start..].iter_mut().zip(&as_text(field, array, first_row, &unheard)?)
            {
                row.push(cell(text.unwrap_or("NULL"), max_width));
            }
        }
        self.rows += batch.num_rows();
        if self.rows >= MEASURED_ROWS { self.flush() } else { Ok(()) }
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.flush()?;
        writeln!(self.output, "({} row{})", self.rows, if self.rows == 1 { "" } else { "s" })?;
        Ok(self.output.commit()?)
    }
}
