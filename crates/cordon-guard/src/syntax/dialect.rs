//! The SQL that is parsed: sqlparser's generic dialect, less the clauses that DataFusion would
//! ignore, with one of its faults mended and a bound on its backtracking.

use std::any::TypeId;
use std::cell::Cell;

use sqlparser::ast::Expr;
use sqlparser::dialect::{Dialect, GenericDialect, Precedence};
use sqlparser::keywords::Keyword::{CURRENT_ROLE, CURRENT_SCHEMA, DISTINCT, FROM, IS, NOT};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::build::call;
use super::tokens::is_pg_catalog;

/// How often the parser may start on an expression, for each token. It tries a keyword as its own
/// syntax and then as a function, so `position(position(...))` doubles the work at each level.
const ATTEMPTS_PER_TOKEN: usize = 32;

thread_local! {
    /// A parser wants a dialect that outlives it, so the count cannot be kept in that.
    static ATTEMPTS_LEFT: Cell<usize> = const { Cell::new(0) };
}

#[derive(Debug)]
pub(super) struct Sql;

impl Sql {
    /// The dialect for a parser that this thread runs next, over that many tokens.
    pub(super) fn for_tokens(count: usize) -> &'static Self {
        ATTEMPTS_LEFT.set(count.saturating_add(100).saturating_mul(ATTEMPTS_PER_TOKEN));
        &Self
    }
}

macro_rules! allow {
    ($($feature:ident)*) => {$(
        fn $feature(&self) -> bool {
            true
        }
    )*};
}

impl Dialect for Sql {
    fn dialect(&self) -> TypeId {
        GenericDialect.dialect()
    }

    fn is_identifier_start(&self, c: char) -> bool {
        c.is_alphabetic() || c == '_'
    }

    fn is_identifier_part(&self, c: char) -> bool {
        c.is_alphanumeric() || matches!(c, '_' | '$')
    }

    fn parse_prefix(&self, parser: &mut Parser) -> Option<Result<Expr, ParserError>> {
        // Without its schema, `pg_catalog.trim(...)` is read by its own syntax and found by its own name.
        if let [schema, Token::Period, Token::Word(_), Token::LParen] =
            parser.peek_tokens_ref().map(|next| &next.token)
            && is_pg_catalog(schema)
        {
            parser.advance_token();
            parser.advance_token();
        }
        if ATTEMPTS_LEFT.replace(ATTEMPTS_LEFT.get().saturating_sub(1)) == 0 {
            return Some(Err(ParserError::RecursionLimitExceeded));
        }
        // Like `current_user`, these are calls even without parentheses.
        let [first, second] = parser.peek_tokens_ref().map(|next| &next.token);
        let is_call =
            matches!(first, Token::Word(word) if matches!(word.keyword, CURRENT_SCHEMA | CURRENT_ROLE));
        (is_call && !matches!(second, Token::LParen | Token::Period))
            .then(|| Ok(call(parser.parse_identifier()?, [])))
    }

    /// sqlparser reads `a IS DISTINCT FROM b AND c` as `a IS DISTINCT FROM (b AND c)`.
    fn parse_infix(&self, parser: &mut Parser, left: &Expr, _: u8) -> Option<Result<Expr, ParserError>> {
        let test = if parser.parse_keywords(&[IS, DISTINCT, FROM]) {
            Expr::IsDistinctFrom
        } else {
            parser.parse_keywords(&[IS, NOT, DISTINCT, FROM]).then_some(Expr::IsNotDistinctFrom)?
        };
        Some(
            parser
                .parse_subexpr(self.prec_value(Precedence::Is))
                .map(|right| test(left.clone().into(), right.into())),
        )
    }

    allow! {
        allow_extract_custom allow_extract_single_quotes support_map_literal_syntax
        supports_array_typedef_with_brackets supports_bitwise_shift_operators supports_comma_separated_trim
        supports_dictionary_syntax supports_empty_projections supports_filter_during_aggregation
        supports_group_by_expr supports_left_associative_joins_without_parens supports_limit_comma
        supports_named_fn_args_with_assignment_operator supports_nested_comments
        supports_parens_around_table_factor supports_select_wildcard_except supports_select_wildcard_exclude
        supports_select_wildcard_replace supports_string_escape_constant supports_struct_literal
        supports_unicode_string_literal supports_values_as_table_factor
        supports_window_clause_named_window_reference supports_window_function_null_treatment_arg
    }
}
