//! Whether a column holds numbers or booleans, and under which decimal mark.

use arrow_schema::{DataType, Field};

use crate::Place;
use crate::report::Warnings;
use crate::table::infer::{TypeInference, ValueKinds};
use crate::table::row_builder;
use crate::text::numbers::{DecimalMark, is_spacing, normalised, trimmed};

const LONGEST_RECALLED: usize = 64;

/// What a column holds if it is read with one decimal mark.
#[derive(Debug, Clone, Default)]
struct UnderMark {
    inference: TypeInference,
    numbers: u64,
}

impl UnderMark {
    fn is_typed(&self) -> bool {
        self.inference.seen.data_type() != DataType::Utf8
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct NumberInference {
    point: UnderMark,
    comma: UnderMark,
    /// The number of cells that are not empty or null.
    pub cells: u64,
    /// The first cell with a comma or a point, and where its row starts.
    first_marked: Option<(u64, String)>,
    has_point: bool,
    has_comma: bool,
    has_both_in_one: bool,
    /// `NaN` and `inf` are numbers only among numbers.
    has_non_finite: bool,
    /// The lengths in bytes of the shortest and the longest number.
    lengths: Option<(usize, usize)>,
    has_grouped_code: bool,
    has_plain_number: bool,
    has_non_address: bool,
    /// The first cell such as `1E5`, which is a code unless another cell has a fraction or a signed exponent.
    first_bare_exponent: Option<(u64, String)>,
    has_signed_exponent: bool,
    /// Whether a cell is not just digits, or not as many as the first cell's.
    has_uneven_digits: bool,
    first_len: usize,
    /// Whether a word has come, after which more words only add to the count.
    has_word: bool,
    /// The last cell that needed full parsing, and what it added to the counts. A repeat of it is not parsed
    /// again.
    last: (String, [u64; 3]),
}

/// Which decimal marks a whole file has shown beyond doubt.
#[derive(Debug, Clone, Copy)]
pub(super) struct DecimalConvention {
    point: bool,
    comma: bool,
    /// If the delimiter is a comma, a comma inside a cell more likely separates a list than decimals.
    commas_part_cells: bool,
}

impl DecimalConvention {
    pub(super) fn of<'a>(
        columns: impl Iterator<Item = &'a NumberInference> + Clone,
        delimiter: u8,
    ) -> DecimalConvention {
        let commas_part_cells = delimiter == b',';
        let only = |mark| {
            columns
                .clone()
                .any(|column| column.only_mark() == Some(mark) && !column.looks_like_codes())
        };
        DecimalConvention {
            point: only(DecimalMark::Point),
            comma: only(DecimalMark::Comma) && !commas_part_cells,
            commas_part_cells,
        }
    }
}

/// The kinds of the commonest cells with a decimal point and with a decimal comma, found without parsing.
/// Those cells are short integers, and fractions whose point cannot group thousands.
#[inline]
fn plain_number(cell: &str) -> Option<(ValueKinds, ValueKinds)> {
    let digits = cell.strip_prefix('-').unwrap_or(cell).as_bytes();
    let whole = digits.iter().take_while(|byte| byte.is_ascii_digit()).count();
    match &digits[whole..] {
        _ if !(1..=15).contains(&whole) || whole > 1 && digits[0] == b'0' => None,
        [] => {
            let kind = ValueKinds::integer(if digits.len() < cell.len() && digits != b"0" {
                -1
            } else {
                1
            });
            Some((kind, kind))
        }
        [b'.', fraction @ ..] if fraction.len() != 3 && fraction.iter().all(u8::is_ascii_digit) => {
            Some((ValueKinds::FLOAT, ValueKinds::TEXT))
        }
        _ => None,
    }
}

impl NumberInference {
    /// Adds the cells of later rows.
    pub(super) fn add(&mut self, later: NumberInference) {
        for (reading, later) in [(&mut self.point, &later.point), (&mut self.comma, &later.comma)] {
            reading.inference.add(&later.inference);
            reading.numbers += later.numbers;
        }
        if self.cells == 0 {
            self.first_len = later.first_len;
        }
        self.has_uneven_digits |=
            later.has_uneven_digits || later.cells > 0 && later.first_len != self.first_len;
        self.cells += later.cells;
        self.first_marked = self.first_marked.take().or(later.first_marked);
        self.first_bare_exponent = self.first_bare_exponent.take().or(later.first_bare_exponent);
        self.has_signed_exponent |= later.has_signed_exponent;
        self.lengths = self
            .lengths
            .into_iter()
            .chain(later.lengths)
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        self.has_point |= later.has_point;
        self.has_comma |= later.has_comma;
        self.has_both_in_one |= later.has_both_in_one;
        self.has_non_finite |= later.has_non_finite;
        self.has_grouped_code |= later.has_grouped_code;
        self.has_plain_number |= later.has_plain_number;
        self.has_non_address |= later.has_non_address;
    }

    fn counts(&mut self) -> [&mut u64; 3] {
        [&mut self.cells, &mut self.point.numbers, &mut self.comma.numbers]
    }

    /// Whether numbers of these kinds have been seen before, so that another one changes only the counts.
    fn is_used_to(&self, (point, comma): (ValueKinds, ValueKinds)) -> bool {
        let has =
            |reading: &UnderMark, kind| reading.inference.seen | kind == reading.inference.seen;
        let knows_marks = point == comma || self.has_point;
        has(&self.point, point)
            && has(&self.comma, comma)
            && knows_marks
            && self.has_plain_number
            && self.has_non_address
    }

    #[inline]
    pub(super) fn see(&mut self, cell: &str, row_start: u64) {
        let cell = trimmed(cell);
        let Some(first) = cell.bytes().next() else { return };
        // A short word may be `NA`, `NaN`, `inf`, `true` or `false`.
        let is_word = first.is_ascii_alphabetic()
            && (cell.len() > 5 || !b"nitf".contains(&first.to_ascii_lowercase()));
        let counts = match plain_number(cell) {
            _ if is_word && self.has_word => [1, 0, 0],
            Some(kinds) if self.is_used_to(kinds) => {
                self.has_uneven_digits |=
                    cell.len() != self.first_len || first == b'-' || kinds.0 != kinds.1;
                [1, 1, u64::from(kinds.0 == kinds.1)]
            }
            _ if self.last.0 == cell => self.last.1,
            _ => {
                let before = self.counts().map(|count| *count);
                self.look_at(cell, row_start);
                let after = self.counts().map(|count| *count);
                self.has_word |= is_word;
                self.last.1 = std::array::from_fn(|count| after[count] - before[count]);
                return if cell.len() < LONGEST_RECALLED { cell } else { "" }
                    .clone_into(&mut self.last.0);
            }
        };
        self.counts().into_iter().zip(counts).for_each(|(count, more)| *count += more);
    }

    fn look_at(&mut self, cell: &str, row_start: u64) {
        let digits = cell.strip_prefix(['-', '\u{2212}']).unwrap_or(cell);
        let is_any =
            |words: [&str; 2], text: &str| words.iter().any(|word| word.eq_ignore_ascii_case(text));
        let kind = match digits.as_bytes() {
            // Leading zeros and plus signs belong to codes and telephone numbers.
            [b'0', b'0'..=b'9', ..] => Some(ValueKinds::TEXT),
            [b'0'..=b'9' | b'.' | b',', ..] => None,
            _ if is_any(["nan", "inf"], digits) => return self.has_non_finite = true,
            _ if is_any(["true", "false"], cell) => Some(ValueKinds::BOOL),
            _ => Some(ValueKinds::text(cell)),
        };
        let under = |mark| {
            kind.unwrap_or_else(|| {
                normalised(cell, mark)
                    .map_or(ValueKinds::TEXT, |number| ValueKinds::number(&number))
            })
        };
        let (has_point, has_comma, (point, comma)) = match plain_number(cell) {
            Some(both) => (both.0 != both.1, false, both),
            None => {
                let has = |mark: char| kind.is_none() && cell.contains(mark);
                let (has_point, has_comma, point) = (has('.'), has(','), under(DecimalMark::Point));
                (
                    has_point,
                    has_comma,
                    (point, if has_point || has_comma { under(DecimalMark::Comma) } else { point }),
                )
            }
        };
        for (reading, kind) in [(&mut self.point, point), (&mut self.comma, comma)] {
            reading.inference.see(kind, row_start, || cell.to_owned());
            reading.numbers += u64::from(kind.has(ValueKinds::INT | ValueKinds::FLOAT));
        }
        if point == ValueKinds::MISSING {
            return;
        }
        self.cells += 1;
        if self.cells == 1 {
            self.first_len = cell.len();
        }
        self.has_uneven_digits = self.has_uneven_digits
            || cell.len() != self.first_len
            || !cell.bytes().all(|byte| byte.is_ascii_digit());
        if (point | comma).has(ValueKinds::INT | ValueKinds::FLOAT) {
            match cell.split_once(['e', 'E']) {
                Some((_, exponent)) if exponent.starts_with(['+', '-']) => {
                    self.has_signed_exponent = true
                }
                Some(_) => {
                    _ = self.first_bare_exponent.get_or_insert_with(|| (row_start, cell.to_owned()))
                }
                None => {}
            }
            // `612 345 678` and `192.168.100.200`.
            let is_grouped_code = comma.has(ValueKinds::INT)
                && !point.has(ValueKinds::FLOAT)
                && (has_point || cell.contains(is_spacing));
            (self.has_grouped_code, self.has_plain_number) = (
                self.has_grouped_code || is_grouped_code,
                self.has_plain_number || !is_grouped_code,
            );
            self.lengths = Some(self.lengths.map_or((cell.len(), cell.len()), |(least, most)| {
                (least.min(cell.len()), most.max(cell.len()))
            }));
            if has_point || has_comma || is_grouped_code {
                self.first_marked.get_or_insert_with(|| (row_start, cell.to_owned()));
            }
            self.has_non_address =
                self.has_non_address || cell.parse::<std::net::Ipv4Addr>().is_err();
            self.has_point |= has_point;
            self.has_comma |= has_comma;
            self.has_both_in_one |= has_point && has_comma;
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.point.inference.seen == ValueKinds::default() && !self.has_non_finite
    }

    /// Whether all cells are numbers under one of the marks, or booleans.
    pub(super) fn is_typed(&self) -> bool {
        self.point.is_typed() || self.comma.is_typed()
    }

    /// The decimal mark with which all cells are numbers, if the other mark is ruled out.
    fn only_mark(&self) -> Option<DecimalMark> {
        match (self.point.is_typed(), self.comma.is_typed()) {
            (true, false) => Some(DecimalMark::Point),
            (false, true) => Some(DecimalMark::Comma),
            _ => None,
        }
    }

    /// Whether the grouped digits are codes rather than amounts: telephone numbers, which all have one
    /// length, or IP addresses.
    fn looks_like_codes(&self) -> bool {
        self.has_grouped_code
            && !self.has_plain_number
            && (!self.has_non_address || self.lengths.is_some_and(|(least, most)| least == most))
    }

    /// The decimal mark of a column that could be numbers, or `None` if they could be misread.
    pub(super) fn mark(&self, file: DecimalConvention) -> Option<DecimalMark> {
        let file_has_commas = file.comma && !file.point;
        match self.only_mark() {
            _ if self.looks_like_codes() => None,
            Some(DecimalMark::Comma)
                if file.commas_part_cells && self.has_comma && !self.has_both_in_one =>
            {
                None
            }
            Some(mark) => Some(mark),
            None if self.has_comma => {
                (file_has_commas && !self.has_point).then_some(DecimalMark::Comma)
            }
            None => (!file_has_commas || !self.has_point).then_some(DecimalMark::Point),
        }
    }

    /// The column's field, and its decimal mark unless it is text. `line` turns a row's offset into its line.
    pub(super) fn resolve(
        &self,
        name: String,
        file: DecimalConvention,
        line: impl FnOnce(u64) -> Place,
        warnings: &Warnings,
    ) -> (Field, Option<DecimalMark>) {
        let is_most = |cells: u64| cells > 0 && 2 * cells >= self.cells;
        let likelier =
            if self.comma.numbers > self.point.numbers { &self.comma } else { &self.point };
        let has_sure_float = self.has_point || self.has_comma || self.has_signed_exponent;
        if self.is_typed() {
            if let Some((start, cell)) =
                self.first_bare_exponent.as_ref().filter(|_| !has_sure_float)
            {
                warnings.add(format!(
                    "`{name}` could hold codes or numbers, so it stays text: {} has {cell:?}; --types gives it a type",
                    line(*start)
                ));
            } else if let Some(mark) = self.mark(file) {
                let seen = if mark == DecimalMark::Point {
                    self.point.inference.seen
                } else {
                    self.comma.inference.seen
                };
                let field = row_builder::field(
                    name,
                    if self.has_non_finite { seen | ValueKinds::FLOAT } else { seen },
                );
                if *field.data_type() == DataType::Utf8 && seen.has(ValueKinds::INT) {
                    warnings.add(format!("`{}` has NaN or infinity beside integers that no double equals, so it is text", field.name()));
                }
                let mark = Some(mark).filter(|_| *field.data_type() != DataType::Utf8);
                return (field, mark);
            } else if let Some((start, cell)) = &self.first_marked {
                let doubt = if self.looks_like_codes() {
                    "groups of digits could be numbers or codes"
                } else {
                    "a comma or point could mark decimals or thousands"
                };
                warnings.add(format!(
                    "in `{name}` {doubt}, so it stays text: {} has {cell:?}",
                    line(*start)
                ));
            }
        } else if is_most(likelier.numbers) && self.has_uneven_digits {
            // Digits of one length are postal codes or the like, and were never meant as numbers.
            likelier.inference.warn_of_text(&name, line, warnings);
        }
        (
            row_builder::field(
                name,
                if self.is_empty() { ValueKinds::default() } else { ValueKinds::TEXT },
            ),
            None,
        )
    }
}
