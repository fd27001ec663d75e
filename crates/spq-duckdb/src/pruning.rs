//! Narrows a scan by the conditions of a query. DuckDB tests every row again, so we may keep too many, but never too few.

use arrow_schema::{DataType, Field, Schema, TimeUnit};
use geoconvert::geoformats::parse_mask;
use spatial_parquet::{Bbox, Filter, Query, Reader};
use spq_columns::value_type;
use spq_select::{Selection, mask_parts, parts, same_code};

use crate::Argument;

/// The predicates that are true only of two shapes whose boxes touch, unless both are empty.
const TOUCHING: [&str; 11] = [
    "st_intersects",
    "st_contains",
    "st_containsproperly",
    "st_within",
    "st_withinproperly",
    "st_covers",
    "st_coveredby",
    "st_crosses",
    "st_overlaps",
    "st_touches",
    "st_equals",
];
/// The tests of boxes. DuckDB's box has no bounds along an axis that has a NaN, where ours skips the NaN.
const BOX_TESTS: [&str; 2] = ["&&", "st_intersects_extent"];

/// The geometry that has an index.
#[derive(Clone, Copy)]
struct Primary {
    column: usize,
    may_have_nan: bool,
}

/// A condition, or a part of one.
pub(crate) enum Expression {
    /// A position in the table's schema.
    Column(usize),
    Constant(Argument),
    /// As SQL spells it.
    Operator(&'static str, Vec<Expression>),
    /// By its name in lower case.
    Function(String, Vec<Expression>),
    /// A null, or anything that we do not interpret.
    Other,
}

use Expression::{Column, Constant, Function, Operator};

fn area(bbox: &Bbox) -> f64 {
    (bbox.xmax - bbox.xmin) * (bbox.ymax - bbox.ymin)
}

fn box_around(wkt: &str, distance: f64) -> Option<Bbox> {
    let mask = parse_mask(wkt).ok()?;
    let (shapes, _) = mask_parts(&mask);
    let has_nan = shapes.x().iter().chain(shapes.y()).any(|value| value.is_nan());
    // Some predicates compare boxes that were rounded outward to single precision.
    let reach = |edge: f64| {
        distance
            + (edge.abs() + distance) * 4.0 * f64::from(f32::EPSILON)
            + f64::from(f32::MIN_POSITIVE)
    };
    let [west, south, east, north] = shapes.bbox().to_array();
    let edges =
        [west - reach(west), south - reach(south), east + reach(east), north + reach(north)];
    (distance >= 0.0 && !has_nan && edges.iter().all(|edge| edge.is_finite())).then(|| edges.into())
}

/// A box that the primary geometry touches, in each row of which all `conditions` are true.
fn window(conditions: &[Expression], primary: Primary) -> Option<Bbox> {
    let of_one = |condition: &Expression| {
        let (shapes, distance) = match condition {
            Operator("AND", all) => return window(all, primary),
            Operator("OR", any) => {
                return any
                    .chunks(1)
                    .try_fold(Bbox::EMPTY, |sum, one| Some(sum.union(&window(one, primary)?)));
            }
            Function(name, shapes) if TOUCHING.contains(&name.as_str()) => (&shapes[..], 0.0),
            Function(name, shapes)
                if BOX_TESTS.contains(&name.as_str()) && !primary.may_have_nan =>
            {
                (&shapes[..], 0.0)
            }
            Function(name, arguments) if name == "st_dwithin" => match arguments.split_last()? {
                (Constant(distance), shapes) => (shapes, distance.text()?.parse().ok()?),
                _ => return None,
            },
            _ => return None,
        };
        match shapes {
            [Column(column), Constant(Argument::Geometry(wkt, _))]
            | [Constant(Argument::Geometry(wkt, _)), Column(column)]
                if *column == primary.column =>
            {
                box_around(wkt, distance)
            }
            _ => None,
        }
    };
    // A shape can touch two boxes and miss their overlap, so only one is used.
    conditions.iter().filter_map(of_one).min_by(|one, other| area(one).total_cmp(&area(other)))
}

fn quoted(text: &str, quote: &str) -> String {
    format!("{quote}{}{quote}", text.replace(quote, &quote.repeat(2)))
}

/// A column or a struct's member: its name in a filter, and its field.
fn attribute<'a>(expression: &Expression, schema: &'a Schema) -> Option<(String, &'a Field)> {
    let (path, field) = match expression {
        Column(column) => (String::new(), schema.fields().get(*column)?),
        Function(name, arguments) if name == "struct_extract" => {
            let [of, Constant(key)] = &arguments[..] else { return None };
            let (path, parent) = attribute(of, schema)?;
            let DataType::Struct(members) = parent.data_type() else { return None };
            let mut named = members
                .iter()
                .filter(|own| key.text().is_some_and(|key| key.eq_ignore_ascii_case(own.name())));
            (path + ".", named.next().filter(|_| named.next().is_none())?)
        }
        _ => return None,
    };
    field
        .extension_type_name()
        .is_none()
        .then(|| (path + &quoted(field.name(), "\""), field.as_ref()))
}

/// A constant that is compared with `field`. It is `None` for the types that DuckDB does not hold as they are stored.
fn literal(constant: &Expression, field: &Field) -> Option<String> {
    let Constant(Argument::Text(text)) = constant else { return None };
    // DuckDB spells an era or an infinity in words.
    let is_plain_time = !text.contains(char::is_alphabetic);
    let keyword = match value_type(field.data_type()) {
        DataType::Boolean | DataType::Float32 | DataType::Float64 | DataType::Decimal128(..) => "",
        own if own.is_integer() || own.is_string() => "",
        DataType::Date32 if is_plain_time => "DATE ",
        DataType::Timestamp(TimeUnit::Nanosecond, Some(_)) => return None,
        // A filter's `TIMESTAMP` has only microseconds, while bare text takes the column's type.
        DataType::Timestamp(TimeUnit::Nanosecond, None) if is_plain_time => "",
        DataType::Timestamp(_, None) if is_plain_time => "TIMESTAMP ",
        DataType::Timestamp(_, Some(_)) if is_plain_time => "TIMESTAMPTZ ",
        _ => return None,
    };
    Some(keyword.to_owned() + &quoted(text, "'"))
}

/// A filter's text that is true at least wherever `condition` is.
fn sql(condition: &Expression, schema: &Schema) -> Option<String> {
    let each = |terms: &[Expression]| {
        Vec::from_iter(terms.iter().map(|term| Some(format!("({})", sql(term, schema)?))))
    };
    match condition {
        Operator("AND", all) => {
            each(all).into_iter().flatten().reduce(|before, next| before + " AND " + &next)
        }
        Operator("OR", any) => {
            Some(each(any).into_iter().collect::<Option<Vec<_>>>()?.join(" OR "))
        }
        Operator(operator, operands)
            if matches!(operands[..], [Constant(_), _]) && *operator != "IN" =>
        {
            let (name, field) = attribute(&operands[1], schema)?;
            Some(format!("{} {operator} {name}", literal(&operands[0], field)?))
        }
        Operator(operator, operands) => {
            let (name, field) = attribute(operands.first()?, schema)?;
            let values: Vec<_> =
                operands[1..].iter().map(|own| literal(own, field)).collect::<Option<_>>()?;
            Some(match *operator {
                "IN" => format!("{name} IN ({})", values.join(", ")),
                // DuckDB's may exclude its bounds, and does not say.
                _ => format!("{name} {operator} {}", values.join(" AND ")),
            })
        }
        Function(name, arguments) if name == "prefix" => {
            let [text, Constant(Argument::Text(start))] = &arguments[..] else { return None };
            let pattern = start.replace('!', "!!").replace('%', "!%").replace('_', "!_") + "%";
            Some(format!(
                "{} LIKE {} ESCAPE '!'",
                attribute(text, schema)?.0,
                quoted(&pattern, "'")
            ))
        }
        _ => attribute(condition, schema).map(|(name, _)| name),
    }
}

/// `query`, with what can be used of `conditions`.
pub(crate) fn narrowed(query: &Query, conditions: &[Expression], reader: &Reader) -> Query {
    let (schema, info) = (&reader.schema(), reader.info());
    let filters =
        conditions.iter().filter_map(|condition| Filter::parse(&sql(condition, schema)?).ok());
    let is_usable = |filter: &Filter| {
        Selection::new(parts(&Query::new().filter(filter.clone())), schema, same_code).is_ok()
    };
    let query = filters.filter(is_usable).fold(query.clone(), Query::filter);
    // DuckDB takes all edges for straight, and our windows would not.
    let planar =
        info.columns[info.primary].geometry.as_ref().filter(|own| own.field.edges.is_none());
    let primary = planar
        .map(|own| Primary { column: info.primary, may_have_nan: own.has_nan != Some(false) });
    match primary.and_then(|primary| window(conditions, primary)) {
        Some(window) if parts(&query).bbox.is_none() => query.bbox(window).exact(false),
        _ => query,
    }
}
