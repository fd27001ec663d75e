//! Dates in CSV, and the types that users declare.

mod common;

use common::*;
use geoformats::{ColumnType, Filter, Query, ReadOptions, Reader, Result};

fn csv(cells: &[&str]) -> String {
    "v;x;y\n".to_owned() + &cells.iter().map(|cell| format!("{cell};0;0\n")).collect::<String>()
}

/// The column `v` with these cells, and the warnings.
fn column(cells: &[&str], options: ReadOptions) -> Result<(String, String)> {
    parse_with(csv(cells), options).map(|table| (table.attributes().remove(0), table.warnings))
}

fn declaring(types: &str) -> ReadOptions {
    ReadOptions::new().column_types(ColumnType::parse_list(types).unwrap())
}

fn count(cells: &[&str], filter: &str) -> Result<usize> {
    let reader = Reader::from_stream(csv(cells).as_bytes(), "in", &ReadOptions::new())?;
    let selected = reader.select(&Query::new().filter(Filter::parse(filter)?))?;
    selected.map(|batch| Ok(batch?.num_rows())).sum()
}

#[test]
fn dates_that_leave_no_doubt_are_dates() {
    for (cells, expected) in [
        (&["2024-01-05", "NULL", "", "0001-01-01"][..], "Date32: 2024-01-05|∅|∅|0001-01-01"),
        (&["2024/1/5", "2024.02.29"], "Date32: 2024-01-05|2024-02-29"),
        (&["01/02/2024", "13/02/2024"], "Date32: 2024-02-01|2024-02-13"),
        (&["1/2/2024", "2/13/2024"], "Date32: 2024-01-02|2024-02-13"),
        (&["31.12.2024", "01.01.2025"], "Date32: 2024-12-31|2025-01-01"),
        (&["03/03/2024"], "Date32: 2024-03-03"),
        (
            &["5 Jan 2024", "06-FEB-2024", "March 7, 2024"],
            "Date32: 2024-01-05|2024-02-06|2024-03-07",
        ),
        (
            &["2024-01-05 10:00", "2024-01-06"],
            "Timestamp(µs): 2024-01-05T10:00:00|2024-01-06T00:00:00",
        ),
        (
            &["01/15/2023 12:05:00 AM", "12/30/2021 11 PM"],
            "Timestamp(µs): 2023-01-15T00:05:00|2021-12-30T23:00:00",
        ),
        (&["2024-01-05T10:00:00.1234567"], "Timestamp(ns): 2024-01-05T10:00:00.123456700"),
        (
            &["2024-01-05T10:00:00Z", "2024/01/05 11:00:00+00"],
            "Timestamp(µs, \"UTC\"): 2024-01-05T10:00:00Z|2024-01-05T11:00:00Z",
        ),
        (&["9:30:00", "23:59:59.5"], "Time64(µs): 09:30:00|23:59:59.500"),
        (&["1.2.10", "1-2-3", "12:30", "12-34-56"], "Utf8: 1.2.10|1-2-3|12:30|12-34-56"),
        (&["20240105"], "Int64: 20240105"),
    ] {
        let found = column(cells, ReadOptions::new()).unwrap();
        assert_eq!(found, (format!("v {expected}"), String::new()));
    }
    let (instants, warnings) = column(&["2024-01-05T01:00:00+02:00"], ReadOptions::new()).unwrap();
    assert!(instants.ends_with("2024-01-04T23:00:00Z") && warnings.contains("UTC"));
}

#[test]
fn the_last_row_can_settle_the_order() {
    let cells = [vec!["01/02/2024"; 50_000], vec!["01/13/2024"]].concat();
    assert!(column(&cells, ReadOptions::new()).unwrap().0.starts_with("v Date32: 2024-01-02|"));
}

#[test]
fn dates_in_doubt_stay_text_and_are_not_ordered() {
    for (cells, line) in [
        (&["01/01/2024", "01/02/2024"][..], 3),
        (&["13/01/2024", "01/13/2024"], 3),
        (&["1/13/24"], 2),
        (&["05-Jan-24"], 2),
        (&["2024-01-05 10:00:00", "unknown"], 3),
        (&["01/13/2024", "01/14/2024", "soon"], 4),
    ] {
        let (found, warnings) = column(cells, ReadOptions::new()).unwrap();
        assert_eq!(found, format!("v Utf8: {}", cells.join("|")));
        assert!(warnings.contains(&format!("line {line} has {:?}", cells[line - 2])), "{warnings}");
        for filter in ["v >= '2024-01-01'", "v = '2024-01-02'", "'01/02/2024' > v"] {
            assert!(count(cells, filter).unwrap_err().to_string().contains("--date-format"));
        }
        assert_eq!(count(cells, &format!("v = '{}'", cells[line - 2])).unwrap(), 1);
    }
    let times = ["2024-01-05 10:00:00", "2024-11-20 09:00:00", "2024-12-02 23:00:00"];
    assert_eq!(count(&times, "v >= '2024-11-20T08:00:00'").unwrap(), 2);
    let (found, warnings) =
        column(&[times[0], "2024-01-05T10:00:00Z"], ReadOptions::new()).unwrap();
    assert!(found.starts_with("v Utf8") && warnings.contains("no time zone"));
}

#[test]
fn a_date_format_settles_the_doubt() {
    for (format, cells, expected) in [
        ("%d/%m/%Y", &["01/02/2024"][..], "Date32: 2024-02-01"),
        ("%m/%d/%y", &["1/2/24 13:00"], "Timestamp(µs): 2024-01-02T13:00:00"),
        ("%H:%M %d.%m.%Y", &["13:05 01.02.2024"], "Timestamp(µs): 2024-02-01T13:05:00"),
        ("%Y%m%d", &["20240105"], "Date32: 2024-01-05"),
        ("%Y%m%d", &["123456"], "Int64: 123456"),
        ("%d/%m/%Y", &["01/02/2024", "01/13/2024"], "Utf8: 01/02/2024|01/13/2024"),
    ] {
        let found = column(cells, ReadOptions::new().date_format(format)).unwrap();
        assert_eq!(found.0, format!("v {expected}"));
    }
    assert!(column(&["1"], ReadOptions::new().date_format("dd/mm/yyyy")).is_err());
}

#[test]
fn a_bare_exponent_is_a_code() {
    for (cells, expected) in [
        (&["1E5", "2E3", "120"][..], "Utf8: 1E5|2E3|120"),
        (&["1e+05", "120"], "Float64: 100000.0|120.0"),
        (&["1E5", "0.5"], "Float64: 100000.0|0.5"),
        (&["3", "NULL", "\\N"], "Int64: 3|∅|∅"),
    ] {
        assert_eq!(column(cells, ReadOptions::new()).unwrap().0, format!("v {expected}"));
    }
}

#[test]
fn a_declared_type_is_taken_or_names_the_cell() {
    for (types, cells, expected) in [
        ("v:text", &["101.10", "102"][..], "Utf8: 101.10|102"),
        ("V:text", &["2024-01-05"], "Utf8: 2024-01-05"),
        ("v:integer", &["007", "3.0", "NA", "+4"], "Int64: 7|3|∅|4"),
        ("v:float", &["1E5", "NaN", "1.250"], "Float64: 100000.0|NaN|1.25"),
        ("v:float", &["0,5", "1,250"], "Float64: 0.5|1.25"),
        ("v:boolean", &["Y", "0"], "Boolean: true|false"),
        ("v:date", &["01/15/2023 12:00:00 AM"], "Date32: 2023-01-15"),
        ("v:timestamp", &["2023-01-15"], "Timestamp(µs): 2023-01-15T00:00:00"),
        ("v:date", &[""], "Date32: ∅"),
    ] {
        assert_eq!(
            column(cells, declaring(types)).unwrap(),
            (format!("v {expected}"), String::new())
        );
    }
    for (types, cells, expected) in [
        ("v:integer", &["1", "1.5"][..], "line 3: `v` is declared as integer, and has \"1.5\""),
        ("v:float", &["1,250"], "decimals or thousands"),
        ("v:date", &["01/02/2024"], "--date-format"),
        ("v:date", &["2024-01-02 10:00:00"], "more than a date"),
        ("w:text", &["1"], "`w`"),
    ] {
        let message = column(cells, declaring(types)).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
    assert!(ColumnType::parse_list("v:money").is_err() && ColumnType::parse_list("v").is_err());
}

#[test]
fn dates_in_one_input_and_times_in_another_are_times() {
    let inputs = ["2024-01-05", "2024-01-06 10:00"].map(|cell| parse(csv(&[cell])));
    let union =
        geoformats::Union::new(&inputs.each_ref().map(|input| ("in", input.batch.schema())))
            .unwrap();
    let [first, _] = inputs;
    let united = Table { batch: union.conform(&first.batch).unwrap(), ..first };
    assert_eq!(united.attributes(), ["v Timestamp(µs): 2024-01-05T00:00:00"]);
}
