//! From the `sqlparser` crate's tree to a filter.

use sqlparser::ast::{BinaryOperator, DataType, Expr, InTarget, TypedString, UnaryOperator, Value};
use sqlparser::dialect::DuckDbDialect;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};

use super::{Comparison, Filter, Literal, Node, Operand, access, casts, times};
use crate::{QueryError, Result};

/// The parser's tree gains a level with each operator of a chain, and is dropped by recursion.
const MOST_WORDS: usize = 10_000;
/// Unoptimised, the parser takes some 100 KB for each level. Only what is used gets memory.
const STACK_BYTES: usize = 64 << 20;

struct Sql<'a>(&'a str);

impl Filter {
    /// Reads the condition of an SQL `WHERE` clause.
    pub fn parse(sql: &str) -> Result<Filter> {
        // On a stack of its own where there are threads, since the caller's may be too small for the parser.
        let parser = std::thread::Builder::new().stack_size(STACK_BYTES);
        std::thread::scope(|scope| match parser.spawn_scoped(scope, || parse_here(sql)) {
            Ok(parser) => parser
                .join()
                .unwrap_or_else(|_| Err(QueryError::new("the filter cannot be parsed"))),
            Err(_) => parse_here(sql),
        })
    }
}

fn parse_here(text: &str) -> Result<Filter> {
    let (sql, dialect) = (Sql(text), DuckDbDialect);
    let tokens = Tokenizer::new(&dialect, text).tokenize_with_location();
    let tokens =
        tokens.map_err(|error| sql.mistake(error.location, &lower_first(&error.message)))?;
    sql.check_size(&tokens)?;
    let mut parser = Parser::new(&dialect)
        .with_recursion_limit(4 * Filter::MAX_DEPTH)
        .with_tokens_with_locations(tokens);
    let parsed = parser.parse_expr();
    let next = parser.peek_token();
    match parsed {
        Ok(expr) if next.token == Token::EOF => sql.condition(expr, 0),
        Ok(_) => Err(sql.mistake(
            next.span.start,
            &format!("expected AND, OR or the end, found `{}`", next.token),
        )),
        Err(ParserError::RecursionLimitExceeded) => Err(sql.too_deep(next.span.start)),
        Err(ParserError::ParserError(message) | ParserError::TokenizerError(message)) => {
            Err(sql.explain(&message))
        }
    }
}

fn lower_first(message: &str) -> String {
    let mut characters = message.chars();
    characters.next().into_iter().flat_map(char::to_lowercase).chain(characters).collect()
}

/// Where an expression starts, or else where it is known to have got to. The crate's own answer recurses.
fn start(mut expr: &Expr) -> Location {
    loop {
        expr = match expr {
            Expr::Identifier(name) => return name.span.start,
            Expr::CompoundIdentifier(names) if !names.is_empty() => return names[0].span.start,
            Expr::Value(value) | Expr::TypedString(TypedString { value, .. }) => {
                return value.span.start;
            }
            Expr::Function(call)
                if let Some(name) = call.name.0.first().and_then(|part| part.as_ident()) =>
            {
                return name.span.start;
            }
            Expr::Case { case_token, .. } => return case_token.0.span.start,
            Expr::Interval(interval) => &interval.value,
            Expr::Tuple(items) if !items.is_empty() => &items[0],
            Expr::BinaryOp { left: expr, .. }
            | Expr::CompoundFieldAccess { root: expr, .. }
            | Expr::AtTimeZone { timestamp: expr, .. }
            | Expr::UnaryOp { expr, .. }
            | Expr::Cast { expr, .. }
            | Expr::In { expr, .. }
            | Expr::Between { expr, .. }
            | Expr::Like { expr, .. }
            | Expr::ILike { expr, .. }
            | Expr::SimilarTo { expr, .. }
            | Expr::Extract { expr, .. }
            | Expr::Substring { expr, .. }
            | Expr::Trim { expr, .. }
            | Expr::Floor { expr, .. }
            | Expr::Ceil { expr, .. }
            | Expr::IsNull(expr)
            | Expr::IsNotNull(expr)
            | Expr::Nested(expr) => expr,
            _ => return Location { line: 1, column: 1 },
        };
    }
}

fn comparison(operator: &BinaryOperator) -> Option<Comparison> {
    Some(match operator {
        BinaryOperator::Eq => Comparison::Equal,
        BinaryOperator::NotEq => Comparison::NotEqual,
        BinaryOperator::Lt => Comparison::Less,
        BinaryOperator::LtEq => Comparison::LessOrEqual,
        BinaryOperator::Gt => Comparison::Greater,
        BinaryOperator::GtEq => Comparison::GreaterOrEqual,
        _ => return None,
    })
}

fn not_if(negated: bool, filter: Filter) -> Filter {
    if negated { !filter } else { filter }
}

impl Sql<'_> {
    /// A location's position in characters. The parser gives the end of the text no location.
    fn position(&self, at: Location) -> usize {
        let lines = self.0.split_inclusive('\n').take((at.line as usize).wrapping_sub(1));
        lines.map(|line| line.chars().count()).sum::<usize>() + at.column.max(1) as usize
    }

    fn mistake(&self, at: Location, cause: &str) -> QueryError {
        QueryError::new(cause).at(Some(self.position(at)))
    }

    fn too_deep(&self, at: Location) -> QueryError {
        self.mistake(at, &format!("it nests more than {} deep", Filter::MAX_DEPTH))
    }

    /// Turns a message of the parser, which ends with a line and a column, into our error.
    fn explain(&self, message: &str) -> QueryError {
        let placed = message.rsplit_once(" at Line: ").and_then(|(cause, place)| {
            let (line, column) = place.split_once(", Column: ")?;
            Some((cause, Location { line: line.parse().ok()?, column: column.parse().ok()? }))
        });
        let (cause, at) = placed.unwrap_or((message, Location::empty()));
        let cause = cause.replace("Expected:", "expected").replace("found: EOF", "found the end");
        self.mistake(at, &lower_first(&cause.replace("found:", "found")))
    }

    fn check_size(&self, tokens: &[TokenWithSpan]) -> Result<()> {
        let (mut depth, mut nots, mut words, mut is_listed) = (0usize, 0, 0, false);
        for TokenWithSpan { token, span } in tokens {
            match token {
                Token::Whitespace(_) => continue,
                Token::LParen | Token::LBracket => depth += 1,
                Token::RParen | Token::RBracket => depth = depth.saturating_sub(1),
                Token::Number(..) | Token::SingleQuotedString(_) | Token::Comma => {}
                _ => words += usize::from(!is_listed),
            }
            is_listed = *token == Token::Comma;
            nots = if matches!(token, Token::Word(word) if word.keyword == Keyword::NOT) {
                nots + 1
            } else {
                0
            };
            if depth.max(nots) > Filter::MAX_DEPTH {
                return Err(self.too_deep(span.start));
            }
            if words > MOST_WORDS {
                let cause = format!(
                    "it has more than {MOST_WORDS} names and operators; IN takes any number of values"
                );
                return Err(self.mistake(span.start, &cause));
            }
        }
        Ok(())
    }

    fn condition(&self, expr: Expr, depth: usize) -> Result<Filter> {
        if depth > Filter::MAX_DEPTH {
            return Err(self.too_deep(start(&expr)));
        }
        let inner = |expr: Box<Expr>| self.condition(*expr, depth + 1);
        Ok(match expr {
            Expr::Nested(expr) => self.condition(*expr, depth)?,
            Expr::UnaryOp { op: UnaryOperator::Not, expr } => !inner(expr)?,
            Expr::BinaryOp {
                mut left,
                op: op @ (BinaryOperator::And | BinaryOperator::Or),
                right,
            } => {
                let mut later = vec![right];
                let first = loop {
                    match *left {
                        Expr::BinaryOp { left: before, op: own, right } if own == op => {
                            later.push(right);
                            left = before;
                        }
                        first => break inner(first.into())?,
                    }
                };
                let join = if op == BinaryOperator::And { Filter::and } else { Filter::or };
                later
                    .into_iter()
                    .try_rfold(first, |all, next| inner(next).map(|next| join(all, next)))?
            }
            Expr::IsTrue(expr) => inner(expr)?.is_true(),
            Expr::IsNotTrue(expr) => !inner(expr)?.is_true(),
            Expr::IsFalse(expr) => (!inner(expr)?).is_true(),
            Expr::IsNotFalse(expr) => !(!inner(expr)?).is_true(),
            test => self.test(test)?,
        })
    }

    /// A condition that has none inside it.
    fn test(&self, expr: Expr) -> Result<Filter> {
        let operand = |expr: &Expr| self.operand(expr);
        Ok(match &expr {
            Expr::BinaryOp { left, op, right } if let Some(comparison) = comparison(op) => {
                Filter::compare(operand(left)?, comparison, operand(right)?)
            }
            Expr::IsNull(expr) => Filter::is_null(operand(expr)?),
            Expr::IsNotNull(expr) => !Filter::is_null(operand(expr)?),
            Expr::IsDistinctFrom(left, right) | Expr::IsNotDistinctFrom(left, right) => {
                let (left, right) = (operand(left)?, operand(right)?);
                let both_null = Filter::is_null(left.clone()).and(Filter::is_null(right.clone()));
                let same = Filter::compare(left, Comparison::Equal, right).is_true().or(both_null);
                not_if(matches!(expr, Expr::IsDistinctFrom(..)), same)
            }
            Expr::In { expr, target: InTarget::List(list), negated, .. } => {
                let values: Vec<_> = list.iter().map(operand).collect::<Result<_>>()?;
                not_if(*negated, Filter::is_in(operand(expr)?, values))
            }
            Expr::Between { expr, negated, low, high } => {
                let above =
                    Filter::compare(operand(expr)?, Comparison::GreaterOrEqual, operand(low)?);
                let below =
                    Filter::compare(operand(expr)?, Comparison::LessOrEqual, operand(high)?);
                not_if(*negated, above.and(below))
            }
            Expr::Like { negated, any: false, expr: text, pattern, escape_char }
            | Expr::ILike { negated, any: false, expr: text, pattern, escape_char } => {
                let escape = escape_char.as_ref().map(|escape| {
                    let one = self.text(escape)?.parse();
                    one.map_err(|_| self.mistake(start(escape), "ESCAPE takes one character"))
                });
                let like = Node::Like {
                    text: operand(text)?,
                    pattern: self.text(pattern)?.to_owned(),
                    escape: escape.transpose()?,
                    ignores_case: matches!(expr, Expr::ILike { .. }),
                };
                not_if(*negated, Filter(like))
            }
            alone => {
                let alone = operand(alone)?;
                let truth = Operand { position: alone.position, ..true.into() };
                Filter::compare(alone, Comparison::Equal, truth)
            }
        })
    }

    fn text<'a>(&self, expr: &'a Expr) -> Result<&'a str> {
        match expr {
            Expr::Value(value) if let Value::SingleQuotedString(text) = &value.value => Ok(text),
            other => Err(self.mistake(start(other), "expected text in single quotes")),
        }
    }

    fn operand(&self, mut expr: &Expr) -> Result<Operand> {
        while let Expr::Nested(inner) = expr {
            expr = inner;
        }
        let at = start(expr);
        let refuse = |what: &str| {
            Err(self.mistake(
                at,
                &format!("{what} is not supported; a filter compares columns and values"),
            ))
        };
        let typed = |kind: &DataType, text: &str| {
            casts::cast(text, kind).map(Operand::literal).map_err(|cause| self.mistake(at, &cause))
        };
        let read = |expr: &Expr| self.operand(expr);
        let follow = |operand, step: std::result::Result<_, String>| match step {
            Ok(step) => access::followed_by(operand, step)
                .map_or_else(|| refuse("a field or a function of a value"), Ok),
            Err(what) => refuse(&what),
        };
        let operand = match expr {
            // The parser takes a stray keyword for a name.
            Expr::Identifier(name)
                if name.quote_style.is_none()
                    && ["AND", "OR", "NOT"].contains(&&*name.value.to_uppercase()) =>
            {
                return Err(self.mistake(at, &format!("expected a condition, found {name}")));
            }
            Expr::Identifier(name) => Operand::column(&name.value),
            Expr::CompoundIdentifier(names) => Operand::path(names.iter().map(|name| &name.value)),
            Expr::CompoundFieldAccess { root, access_chain } => {
                let mut operand = self.operand(root)?;
                for link in access_chain {
                    operand = follow(operand, access::of_access(link, &read)?)?;
                }
                operand
            }
            Expr::Function(call)
                if let Some([first, others @ ..]) = access::arguments(call).as_deref() =>
            {
                match access::of_call(&call.name.to_string(), others, &read)? {
                    Err(what) => return refuse(&what),
                    step => follow(read(first)?, step)?,
                }
            }
            Expr::Value(value) => Operand::literal(match &value.value {
                Value::Number(digits, _) => Literal::Number(digits.replace('_', "")),
                Value::SingleQuotedString(text) => Literal::Text(text.clone()),
                Value::Boolean(truth) => Literal::Boolean(*truth),
                Value::Null => Literal::Null,
                _ => return refuse("this kind of value"),
            }),
            Expr::UnaryOp { op: sign @ (UnaryOperator::Minus | UnaryOperator::Plus), expr } => {
                match &**expr {
                    Expr::Value(value) if let Value::Number(digits, _) = &value.value => {
                        Operand::literal(Literal::Number(format!(
                            "{sign}{}",
                            digits.replace('_', "")
                        )))
                    }
                    _ => return refuse("arithmetic"),
                }
            }
            Expr::TypedString(TypedString { data_type, value, .. })
                if let Value::SingleQuotedString(text) = &value.value =>
            {
                typed(data_type, text)?
            }
            Expr::Cast { expr, data_type, .. } if let Ok(text) = self.text(expr) => {
                if casts::lacks_zone(data_type) && times::has_offset(text) {
                    return Err(self.mistake(at, "a TIMESTAMP has no offset; cast to TIMESTAMPTZ"));
                }
                typed(data_type, text)?
            }
            Expr::Cast { .. } => return refuse("a cast of anything but text"),
            Expr::Function(call) => return refuse(&format!("the function `{}`", call.name)),
            Expr::BinaryOp { op, .. } => return refuse(&format!("`{op}` in this place")),
            _ => return refuse("this kind of expression"),
        };
        Ok(Operand { position: Some(self.position(at)), ..operand })
    }
}
