//! DuckDB's values as [`Argument`]s.

use std::ptr::null_mut;

use anyhow::Result;
use libduckdb_sys::v2::DUCKDB_V2_LOGICAL_TYPE_ID::*;
use libduckdb_sys::v2::*;

use super::{Owned, Type, bytes, string};
use crate::Argument;

type Value = Owned<_duckdb_v2_value>;

fn printed(value: &Value) -> Result<String> {
    // SAFETY: the first call only measures, and the buffer has room for the text and its terminator.
    unsafe {
        let length = get!(duckdb_v2_value_to_string(value.0, null_mut(), 0))?;
        let mut text = vec![0u8; length as usize + 1];
        get!(duckdb_v2_value_to_string(value.0, text.as_mut_ptr().cast(), length + 1))?;
        Ok(String::from_utf8_lossy(&text[..length as usize]).into_owned())
    }
}

/// The name and value of each of a type's parameters: a struct's members, or a geometry's CRS.
pub(super) fn parameters(of: duckdb_v2_logical_type_handle) -> Result<Vec<(String, Value)>> {
    // SAFETY: the handle is one of our own types, and a name lives as long as its type.
    unsafe {
        let parameter = |index| {
            let mut name = duckdb_v2_str::default();
            let value = own!(
                duckdb_v2_logical_type_get_param(of, index, &mut name),
                duckdb_v2_value_destroy
            )?;
            Ok((string(name), value))
        };
        (0..get!(duckdb_v2_logical_type_get_param_count(of))?).map(parameter).collect()
    }
}

/// `None` for a null.
pub(super) fn argument(value: &Value) -> Result<Option<Argument>> {
    // SAFETY: the value is alive, and DuckDB checks that each getter fits its type.
    unsafe {
        if get!(duckdb_v2_value_is_null(value.0))? {
            return Ok(None);
        }
        let own: Type =
            own!(duckdb_v2_value_get_logical_type(value.0), duckdb_v2_logical_type_destroy)?;
        let children = || -> Result<Vec<_>> {
            let child = |index| {
                argument(&own!(duckdb_v2_value_get_child(value.0, index), duckdb_v2_value_destroy)?)
            };
            (0..get!(duckdb_v2_value_get_child_count(value.0))?).map(child).collect()
        };
        Ok(Some(match get!(duckdb_v2_logical_type_get_id(own.0))? {
            DUCKDB_V2_LOGICAL_TYPE_ID_LIST
            | DUCKDB_V2_LOGICAL_TYPE_ID_ARRAY
            | DUCKDB_V2_LOGICAL_TYPE_ID_TUPLE => Argument::List(children()?),
            DUCKDB_V2_LOGICAL_TYPE_ID_STRUCT => {
                let names: Vec<_> = parameters(own.0)?.into_iter().map(|(name, _)| name).collect();
                // `COPY` gives an option's several values as a struct with no names.
                match names.iter().all(String::is_empty) {
                    true => Argument::List(children()?),
                    false => Argument::Struct(names.into_iter().zip(children()?).collect()),
                }
            }
            DUCKDB_V2_LOGICAL_TYPE_ID_BLOB => {
                Argument::Blob(bytes(&get!(duckdb_v2_value_get_blob(value.0))?).to_vec())
            }
            DUCKDB_V2_LOGICAL_TYPE_ID_GEOMETRY => {
                let crs = parameters(own.0)?.first().map(|(_, crs)| printed(crs)).transpose()?;
                Argument::Geometry(printed(value)?, crs)
            }
            // DuckDB prints a FLOAT with so few digits that they would parse to another double.
            DUCKDB_V2_LOGICAL_TYPE_ID_FLOAT => {
                Argument::Text(f64::from(get!(duckdb_v2_value_get_float(value.0))?).to_string())
            }
            _ => Argument::Text(printed(value)?),
        }))
    }
}
