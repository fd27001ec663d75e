//! The conditions that DuckDB's optimiser offers to a scan.

use anyhow::Result;
use libduckdb_sys::v2::DUCKDB_V2_EXPRESSION_TYPE::*;
use libduckdb_sys::v2::DUCKDB_V2_LOGICAL_TYPE_ID::DUCKDB_V2_LOGICAL_TYPE_ID_GEOMETRY;
use libduckdb_sys::v2::*;
use spatial_parquet::Filter;

use super::{string, values};
use crate::pruning::Expression;

type Info = duckdb_v2_table_function_filter_pushdown_info_handle;

/// # Safety
/// `node` is one of the running callback's expressions.
unsafe fn is_geometry(node: duckdb_v2_expression_handle) -> Result<bool> {
    // SAFETY: the caller vouches for it.
    unsafe {
        let own = own!(duckdb_v2_expression_get_return_type(node), duckdb_v2_logical_type_destroy)?;
        Ok(get!(duckdb_v2_logical_type_get_id(own.0))? == DUCKDB_V2_LOGICAL_TYPE_ID_GEOMETRY)
    }
}

/// # Safety
/// `info` is that of the running callback, and `node` is one of its expressions.
unsafe fn expression(
    info: Info,
    node: duckdb_v2_expression_handle,
    depth: usize,
) -> Result<Expression> {
    // SAFETY: children are borrowed from their node, and DuckDB checks that each getter fits its kind.
    unsafe {
        let child = |index| get!(duckdb_v2_expression_get_child(node, index));
        let children = || -> Result<Vec<_>> {
            let count = get!(duckdb_v2_expression_get_child_count(node))?;
            (0..count).map(|index| expression(info, child(index)?, depth + 1)).collect()
        };
        let operator = |name| Ok(Expression::Operator(name, children()?));
        match get!(duckdb_v2_expression_get_type(node))? {
            _ if depth >= Filter::MAX_DEPTH => Ok(Expression::Other),
            DUCKDB_V2_EXPRESSION_TYPE_BOUND_COLUMN_REF => {
                let index = get!(duckdb_v2_expression_column_ref_get_index(node))?;
                let column =
                    get!(duckdb_v2_table_function_filter_pushdown_get_column_index(info, index));
                Ok(column.map_or(Expression::Other, |column| Expression::Column(column as usize)))
            }
            DUCKDB_V2_EXPRESSION_TYPE_VALUE_CONSTANT => {
                let value =
                    own!(duckdb_v2_expression_constant_get_value(node), duckdb_v2_value_destroy)?;
                Ok(values::argument(&value)?.map_or(Expression::Other, Expression::Constant))
            }
            // Such a cast only changes the type's CRS.
            DUCKDB_V2_EXPRESSION_TYPE_OPERATOR_CAST
                if is_geometry(node)? && is_geometry(child(0)?)? =>
            {
                expression(info, child(0)?, depth + 1)
            }
            DUCKDB_V2_EXPRESSION_TYPE_BOUND_FUNCTION => {
                let name = string(get!(duckdb_v2_expression_function_get_name(node))?);
                Ok(Expression::Function(name.to_lowercase(), children()?))
            }
            DUCKDB_V2_EXPRESSION_TYPE_OPERATOR_IS_NULL => operator("IS NULL"),
            DUCKDB_V2_EXPRESSION_TYPE_OPERATOR_IS_NOT_NULL => operator("IS NOT NULL"),
            DUCKDB_V2_EXPRESSION_TYPE_COMPARE_EQUAL => operator("="),
            DUCKDB_V2_EXPRESSION_TYPE_COMPARE_NOTEQUAL => operator("<>"),
            DUCKDB_V2_EXPRESSION_TYPE_COMPARE_LESSTHAN => operator("<"),
            DUCKDB_V2_EXPRESSION_TYPE_COMPARE_GREATERTHAN => operator(">"),
            DUCKDB_V2_EXPRESSION_TYPE_COMPARE_LESSTHANOREQUALTO => operator("<="),
            DUCKDB_V2_EXPRESSION_TYPE_COMPARE_GREATERTHANOREQUALTO => operator(">="),
            DUCKDB_V2_EXPRESSION_TYPE_COMPARE_IN => operator("IN"),
            DUCKDB_V2_EXPRESSION_TYPE_COMPARE_BETWEEN => operator("BETWEEN"),
            DUCKDB_V2_EXPRESSION_TYPE_CONJUNCTION_AND => operator("AND"),
            DUCKDB_V2_EXPRESSION_TYPE_CONJUNCTION_OR => operator("OR"),
            _ => Ok(Expression::Other),
        }
    }
}

/// The conditions, which must all hold of a row. None is accepted, so DuckDB still tests each itself.
///
/// # Safety
/// `info` is that of the running callback.
pub(super) unsafe fn offered(info: Info) -> Result<Vec<Expression>> {
    // SAFETY: the caller vouches for it.
    unsafe {
        let condition = |index| {
            expression(
                info,
                get!(duckdb_v2_table_function_filter_pushdown_get_filter(info, index))?,
                0,
            )
        };
        (0..get!(duckdb_v2_table_function_filter_pushdown_get_filter_count(info))?)
            .map(condition)
            .collect()
    }
}
