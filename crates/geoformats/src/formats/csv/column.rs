//! A column's type, declared or found, and its cells as that type.

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_schema::{DataType, Field};
use arrow_select::take::take;
use spq_columns::UNORDERED_DATES_KEY;

use super::dates::{self, DateInference};
use super::numbers::{DecimalConvention, NumberInference};
use super::two_readings::{Example, TwoReadings, Verdict};
use crate::report::Warnings;
use crate::table::row_builder::{ColumnBuilder, Value};
use crate::text::dates::{DateFormat, DayMonthOrder, TimeForm};
use crate::text::numbers::{DecimalMark, is_missing, normalised, trimmed};
use crate::text::utf8::Text;
use crate::{ColumnType, Error, Result};

const MARKS: [DecimalMark; 2] = [DecimalMark::Point, DecimalMark::Comma];

/// How a column's cells become values.
#[derive(Clone, Copy)]
pub(super) enum Cast {
    Text,
    Found(DecimalMark),
    Declared(ColumnType, DecimalMark),
    Dates(DayMonthOrder),
}

#[derive(Debug, Clone, Default)]
pub(super) struct ColumnInference {
    declared: Option<ColumnType>,
    pub numbers: NumberInference,
    dates: DateInference,
    /// Whether the cells are the declared numbers or booleans.
    fit: TwoReadings,
}

/// Parses a cell as a declared number or boolean, or returns `None` if it is not one.
fn declared_value(cell: &str, declared: ColumnType, mark: DecimalMark) -> Option<Value<'static>> {
    if cell.is_empty() || is_missing(cell) {
        return Some(Value::Null);
    } else if declared == ColumnType::Boolean {
        let is_any = |words: [&str; 5]| words.iter().any(|word| word.eq_ignore_ascii_case(cell));
        let is_true = is_any(["true", "t", "yes", "y", "1"]);
        return (is_true || is_any(["false", "f", "no", "n", "0"])).then_some(Value::Bool(is_true));
    }
    let number = normalised(cell, mark)?;
    if declared == ColumnType::Float {
        return number.parse().ok().map(Value::Float);
    }
    // pandas writes integers as `3.0` in a column that has nulls.
    let (whole, fraction) = number.split_once('.').unwrap_or((&number, ""));
    whole.parse().ok().filter(|_| fraction.bytes().all(|digit| digit == b'0')).map(Value::Int)
}

impl ColumnInference {
    pub(super) fn new(declared: Option<ColumnType>) -> ColumnInference {
        ColumnInference { declared, ..ColumnInference::default() }
    }

    #[inline]
    pub(super) fn see(&mut self, cell: &str, start: u64, format: Option<&DateFormat>) {
        self.numbers.see(cell, start);
        match self.declared {
            Some(ColumnType::Text) => {}
            Some(declared @ (ColumnType::Integer | ColumnType::Float | ColumnType::Boolean)) => {
                // Only a comma or a point can make the readings differ, and NaN would differ from itself.
                let read = |mark| {
                    let value = declared_value(trimmed(cell), declared, mark)?;
                    Some(if cell.contains(['.', ',']) { value } else { Value::Null })
                };
                self.fit.see(&MARKS.map(read), start, cell);
            }
            _ => self.dates.see(cell, start, format),
        }
    }

    /// Adds the cells of later rows.
    pub(super) fn add(&mut self, later: ColumnInference) {
        self.numbers.add(later.numbers);
        self.dates.add(later.dates);
        self.fit.add(later.fit);
    }

    /// The column's field, and how to cast its cells. Fails if a cell is not of the declared type.
    pub(super) fn resolve(
        &self,
        name: String,
        file: DecimalConvention,
        text: &Text,
        warnings: &Warnings,
    ) -> Result<(Field, Cast)> {
        let field = |data_type| Field::new(&name, data_type, true);
        let refusal = |declared: ColumnType, Example { start, cell }: &Example, cause: &str| {
            let cause = format!("`{name}` is declared as {declared}, and has {cell:?}, {cause}");
            Error::data(cause).at(text.line_at(*start))
        };
        let data_type = match self.declared {
            Some(ColumnType::Text) => return Ok((field(DataType::Utf8), Cast::Text)),
            Some(ColumnType::Integer) => Some(DataType::Int64),
            Some(ColumnType::Float) => Some(DataType::Float64),
            Some(ColumnType::Boolean) => Some(DataType::Boolean),
            _ => None,
        };
        if let Some((declared, data_type)) = self.declared.zip(data_type) {
            let mark = match self.fit.verdict() {
                Verdict::Way(way) => MARKS[way],
                Verdict::Doubt(example) => self.numbers.mark(file).ok_or_else(|| {
                    refusal(
                        declared,
                        example,
                        "whose comma or point could mark decimals or thousands",
                    )
                })?,
                Verdict::Neither(example) => {
                    return Err(refusal(declared, example, "which is not one"));
                }
            };
            return Ok((field(data_type), Cast::Declared(declared, mark)));
        }
        let is_mostly_dates = self.dates.dates > 0 && 2 * self.dates.dates >= self.numbers.cells;
        match (self.dates.resolve(self.declared), self.declared) {
            (Ok((data_type, order)), declared) if is_mostly_dates || declared.is_some() => {
                if let Some(Example { cell, .. }) = self.dates.first(TimeForm::Offset) {
                    warnings.add(format!("the times in `{name}` are converted to UTC, and lose their offsets, as in {cell:?}; --types can keep the column as text"));
                }
                Ok((field(data_type), Cast::Dates(order)))
            }
            (Err((example, cause)), Some(declared)) => Err(refusal(declared, example, cause)),
            (Err((Example { start, cell }, cause)), _)
                if is_mostly_dates && !self.numbers.is_typed() =>
            {
                let line = text.line_at(*start);
                warnings.add(format!(
                    "`{name}` seems to hold dates, but stays text: {line} has {cell:?}, {cause}"
                ));
                let mut field = field(DataType::Utf8);
                if self.dates.is_out_of_order {
                    field.metadata_mut().insert(UNORDERED_DATES_KEY, "true");
                }
                Ok((field, Cast::Text))
            }
            _ => {
                let (field, mark) =
                    self.numbers.resolve(name, file, |start| text.line_at(start), warnings);
                Ok((field, mark.map_or(Cast::Text, Cast::Found)))
            }
        }
    }
}

impl Cast {
    /// Casts `cells`, which are text or a dictionary of text, to the type of `field`.
    pub(super) fn apply(
        self,
        cells: &ArrayRef,
        field: &Field,
        format: Option<&DateFormat>,
    ) -> Result<ArrayRef> {
        if let Some(coded) = cells.as_any_dictionary_opt() {
            return Ok(take(&self.apply(coded.values(), field, format)?, coded.keys(), None)?);
        }
        let mark = match self {
            Cast::Text => return Ok(cells.clone()),
            Cast::Dates(order) => {
                return dates::typed(cells.as_string(), field.data_type(), order, format);
            }
            Cast::Found(mark) | Cast::Declared(_, mark) => mark,
        };
        let mut column = ColumnBuilder::new(field, cells.len());
        for cell in cells.as_string::<i32>().iter().map(|cell| trimmed(cell.unwrap_or_default())) {
            match self {
                _ if cell.is_empty() => column.push(Value::Null),
                Cast::Declared(declared, _) => {
                    column.push(declared_value(cell, declared, mark).unwrap_or(Value::Text(cell)))
                }
                _ => column.push(Value::Text(&normalised(cell, mark).unwrap_or(cell.into()))),
            }?;
        }
        column.finish()
    }
}
