//! The syntax of columns and constraints.

use cordon_policy::quote_name;
use cordon_store::{ColumnType, IndexKind, NewColumn};
use datafusion::arrow::datatypes::DataType as Arrow;
use sqlparser::ast::{CharacterLength, DataType, ExactNumberInfo, Expr};
use sqlparser::dialect::{Dialect, GenericDialect, Precedence};
use sqlparser::tokenizer::Token;

use crate::statements::tokens::Fragment;
use crate::statements::{Context, Tokens};
use crate::{Error, Place, Result, SqlState};

const NO_FOREIGN_KEYS: &str = "Cordon has no foreign keys, since one tells of rows that a role may not see";

pub(super) struct ColumnDefinition {
    pub(super) name: String,
    ty: DataType,
    place: Option<Place>,
    pub(super) not_null: bool,
    pub(super) default: Option<Fragment<Expr>>,
    pub(super) constraints: Vec<Constraint>,
}

pub(super) struct Constraint {
    pub(super) name: Option<String>,
    /// A key's columns, or the one in whose definition a CHECK stands.
    pub(super) columns: Vec<String>,
    pub(super) kind: ConstraintKind,
}

pub(super) enum ConstraintKind {
    Key(IndexKind),
    Check(Box<Fragment<Expr>>),
}

impl ColumnDefinition {
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Self> {
        tokens.refuse(&["LIKE"], "use CREATE TABLE ... AS SELECT ... WITH NO DATA")?;
        let (name, place, ty) = (tokens.name()?, tokens.place(), tokens.parser.parse_data_type()?);
        let mut column = Self { name, ty, place, not_null: false, default: None, constraints: Vec::new() };
        while !tokens.is_at_end() && !matches!(tokens.peek(0), Token::Comma | Token::RParen) {
            let name = tokens.after("CONSTRAINT", Tokens::name)?;
            tokens.refuse(&["REFERENCES"], NO_FOREIGN_KEYS)?;
            tokens.refuse(
                &["GENERATED", "AUTOINCREMENT", "AUTO_INCREMENT"],
                "rowid numbers the rows, and a view can compute columns",
            )?;
            tokens.refuse(&["COLLATE"], "text compares byte by byte")?;
            match tokens.eat_any(&["NOT NULL", "NULL", "DEFAULT"]) {
                Some("DEFAULT") => column.default = Some(parse_default(tokens)?),
                Some(nullability) => column.not_null = nullability == "NOT NULL",
                None => column.constraints.push(Constraint {
                    name,
                    columns: vec![column.name.clone()],
                    kind: ConstraintKind::parse(tokens)?,
                }),
            }
        }
        Ok(column)
    }

    pub(super) async fn resolve(&self, context: &mut Context) -> Result<NewColumn> {
        if matches!(
            self.ty,
            DataType::Numeric(ExactNumberInfo::None) | DataType::Decimal(ExactNumberInfo::None)
        ) {
            context.notice(format!(
                "{} has no precision, so it is DECIMAL(38,10) and rounds to 10 places",
                quote_name(&self.name)
            ));
        }
        use DataType::{Char, CharVarying, Character, CharacterVarying, Nvarchar, Varchar};
        let ty = match &self.ty {
            Char(Some(CharacterLength::IntegerLength { length, .. }))
            | Character(Some(CharacterLength::IntegerLength { length, .. }))
            | Varchar(Some(CharacterLength::IntegerLength { length, .. }))
            | Nvarchar(Some(CharacterLength::IntegerLength { length, .. }))
            | CharVarying(Some(CharacterLength::IntegerLength { length, .. }))
            | CharacterVarying(Some(CharacterLength::IntegerLength { length, .. })) => {
                Ok(ColumnType::Text(u32::try_from(*length).ok()))
            }
            other => context.catalog.planner().data_type(other.clone()).await.and_then(|ty| column_type(&ty)),
        };
        Ok(NewColumn {
            name: self.name.clone(),
            ty: ty.map_err(|error| error.at(self.place))?,
            not_null: self.not_null,
        })
    }
}

impl Constraint {
    /// A constraint that stands apart from any column, if one comes next.
    pub(super) fn parse(tokens: &mut Tokens) -> Result<Option<Self>> {
        let name = tokens.after("CONSTRAINT", Tokens::name)?;
        tokens.refuse(&["FOREIGN KEY"], NO_FOREIGN_KEYS)?;
        let is_next = tokens.sees("PRIMARY KEY")
            || ((tokens.sees("UNIQUE") || tokens.sees("CHECK")) && *tokens.peek(1) == Token::LParen);
        if name.is_none() && !is_next {
            return Ok(None);
        }
        let kind = ConstraintKind::parse(tokens)?;
        let columns = if matches!(kind, ConstraintKind::Key(_)) {
            tokens.list_in_brackets(Tokens::name)?
        } else {
            Vec::new()
        };
        Ok(Some(Self { name, columns, kind }))
    }

    pub(super) fn is_primary_key(&self) -> bool {
        matches!(self.kind, ConstraintKind::Key(IndexKind::Primary))
    }
}

impl ConstraintKind {
    fn parse(tokens: &mut Tokens) -> Result<Self> {
        Ok(match tokens.eat_any(&["PRIMARY KEY", "UNIQUE", "CHECK"]) {
            Some("PRIMARY KEY") => Self::Key(IndexKind::Primary),
            Some("UNIQUE") => Self::Key(IndexKind::Unique),
            Some(_) => Self::Check(Box::new(tokens.condition()?)),
            None => return tokens.expected("a constraint, a comma or a closing bracket"),
        })
    }
}

/// Stops before `NOT NULL`, which would otherwise be read as a test of the value.
pub(super) fn parse_default(tokens: &mut Tokens) -> Result<Fragment<Expr>> {
    tokens.fragment(|tokens| Ok(tokens.parser.parse_subexpr(GenericDialect.prec_value(Precedence::Is))?))
}

pub(super) fn column_type(ty: &Arrow) -> Result<ColumnType> {
    ColumnType::for_data_type(ty).ok_or_else(|| {
        Error::new(SqlState::Unsupported, format!("values of type {ty} cannot be stored"))
            .with_hint("cast them to TEXT")
    })
}
