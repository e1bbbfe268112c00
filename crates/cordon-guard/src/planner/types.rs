//! The type names that mean something else in PostgreSQL than in DataFusion, or that DataFusion lacks.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, TimeUnit};
use datafusion::common::Result as DataFusionResult;
use datafusion::logical_expr::planner::TypePlanner;
use sqlparser::ast::{DataType as Sql, ExactNumberInfo, ObjectName, TimezoneInfo};

use crate::syntax::fold_parts;
use crate::{Error, SqlState};

#[derive(Debug)]
pub(super) struct PostgresTypes;

impl TypePlanner for PostgresTypes {
    fn plan_type_field(&self, sql: &Sql) -> DataFusionResult<Option<FieldRef>> {
        let ty = match sql {
            // Nanoseconds, DataFusion's default, reach only from 1677 to 2262.
            Sql::Timestamp(digits, zone) => {
                let is_zoned = matches!(zone, TimezoneInfo::Tz | TimezoneInfo::WithTimeZone);
                DataType::Timestamp(unit(*digits), is_zoned.then(|| "UTC".into()))
            }
            Sql::Datetime(digits) => DataType::Timestamp(unit(*digits), None),
            Sql::Time(Some(_), TimezoneInfo::None | TimezoneInfo::WithoutTimeZone) => {
                DataType::Time64(TimeUnit::Nanosecond)
            }
            Sql::Float(ExactNumberInfo::Precision(..=24)) => DataType::Float32,
            Sql::Float(_) => DataType::Float64,
            Sql::Character(_)
            | Sql::CharacterVarying(_)
            | Sql::CharVarying(_)
            | Sql::Nvarchar(_)
            | Sql::Clob(_)
            | Sql::Uuid
            | Sql::JSON
            | Sql::JSONB => DataType::Utf8,
            Sql::Blob(_) | Sql::Binary(_) | Sql::Varbinary(_) => DataType::Binary,
            Sql::Custom(name, _) if is_among(name, &["name", "bpchar", "char"]) => DataType::Utf8,
            Sql::Custom(name, _) if is_among(name, &["oid"]) => DataType::UInt32,
            Sql::Custom(name, _) => {
                let error = Error::new(SqlState::UnknownObject, format!("type {name} does not exist"));
                let is_serial = name.to_string().to_lowercase().contains("serial");
                let hint = "use INTEGER and give the values, as SQLAlchemy does with autoincrement=False; every stored table also numbers its rows in the column rowid";
                return Err(if is_serial { error.with_hint(hint) } else { error }.into());
            }
            _ => return Ok(None),
        };
        Ok(Some(Arc::new(Field::new("", ty, true))))
    }
}

fn is_among(name: &ObjectName, names: &[&str]) -> bool {
    matches!(fold_parts(name).as_deref(), Ok([name]) if names.contains(&name.as_str()))
}

fn unit(digits: Option<u64>) -> TimeUnit {
    match digits {
        Some(0) => TimeUnit::Second,
        Some(1..=3) => TimeUnit::Millisecond,
        Some(4..=6) | None => TimeUnit::Microsecond,
        Some(7..) => TimeUnit::Nanosecond,
    }
}
