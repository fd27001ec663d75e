//! Fields, items and functions in SQL: the steps from a column to the value that is tested.

use sqlparser::ast::{
    AccessExpr, Expr, Function as Call, FunctionArg, FunctionArgExpr, FunctionArguments, Subscript,
};

use super::{Access, Function, Literal, Operand, Term};

/// Reads an operand, or says why not.
pub(super) type ReadOperand<'a> = &'a dyn Fn(&Expr) -> crate::Result<Operand>;

/// A step, or what is not supported.
type Step = crate::Result<Result<Access, String>>;

/// The operand after one more step, unless it is a value.
pub(super) fn followed_by(mut operand: Operand, step: Access) -> Option<Operand> {
    let Term::Column(names, steps) = &mut operand.term else { return None };
    match step {
        Access::Name(name) if steps.is_empty() => names.push(name),
        step => steps.push(step),
    }
    Some(operand)
}

pub(super) fn of_access(access: &AccessExpr, operand: ReadOperand) -> Step {
    let unsupported = || "a subscript that is not a whole number or text".to_owned();
    Ok(match access {
        AccessExpr::Dot(Expr::Identifier(name)) => Ok(Access::Name(name.value.clone())),
        AccessExpr::Subscript(Subscript::Index { index }) => match operand(index)?.term {
            Term::Literal(Literal::Text(key)) => Ok(Access::Name(key)),
            Term::Literal(Literal::Number(digits)) => {
                digits.parse().map(Access::Item).map_err(|_| unsupported())
            }
            _ => Err(unsupported()),
        },
        _ => Err(unsupported()),
    })
}

/// A call's arguments, if it has nothing but those.
pub(super) fn arguments(call: &Call) -> Option<Vec<&Expr>> {
    let FunctionArguments::List(list) = &call.args else { return None };
    let is_plain = list.clauses.is_empty()
        && list.duplicate_treatment.is_none()
        && call.filter.is_none()
        && call.over.is_none();
    let plain = |argument| match argument {
        &FunctionArg::Unnamed(FunctionArgExpr::Expr(ref expr)) if is_plain => Some(expr),
        _ => None,
    };
    list.args.iter().map(plain).collect()
}

/// The step that the function `name` takes from its first argument. `others` are the rest.
pub(super) fn of_call(name: &str, others: &[&Expr], operand: ReadOperand) -> Step {
    let function = Function::ALL.iter().find(|(known, _)| name.eq_ignore_ascii_case(known));
    Ok(match (function, &*name.to_ascii_lowercase(), others) {
        (Some(&(_, function)), _, []) => Ok(Access::Call(function)),
        (None, "list_contains" | "list_has" | "array_contains" | "array_has", [value]) => {
            match operand(value)? {
                value @ Operand { term: Term::Literal(_), .. } => {
                    Ok(Access::Contains(value.into()))
                }
                _ => Err(format!("a column as the second argument of `{name}`")),
            }
        }
        (Some(_), ..) => Err(format!("`{name}` with more than one argument")),
        _ => Err(format!("the function `{name}`")),
    })
}
