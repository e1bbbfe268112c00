//! Columns that stand in the names of folders, as in `year=2024/`, and the files that they rule out.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

use cordon_files::CopyFormat;
use cordon_guard::engine::record_batch;
use cordon_guard::{Error, Result, SqlState};
use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use object_store::ObjectMeta;
use percent_encoding::percent_decode_str;

use super::location::Location;
use crate::{Declared, file_error};

/// How Hive and Spark spell NULL.
const NULL: &str = "__HIVE_DEFAULT_PARTITION__";

/// The columns that the folders of `files` add to those `in_files`.
pub(super) fn columns(
    location: &Location,
    files: &[ObjectMeta],
    in_files: &Schema,
    declared: &Declared,
) -> Result<Vec<FieldRef>> {
    let mut seen: BTreeSet<_> = in_files.fields().iter().map(|field| field.name().to_lowercase()).collect();
    let names = files.iter().flat_map(|file| pairs(location, file)).map(|(name, _)| name);
    let names: Vec<_> = names.filter(|name| seen.insert(name.to_lowercase())).collect();
    if let Some((unknown, _)) =
        declared.partitions.iter().find(|(name, _)| !seen.contains(&name.to_lowercase()))
    {
        return Err(Error::new(SqlState::UnknownColumn, format!("no folder is named like {unknown}=value")));
    }
    let listed =
        declared.columns.iter().flat_map(Schema::fields).map(|field| (field.name(), Some(field.data_type())));
    let typed = declared.partitions.iter().map(|(name, ty)| (name, ty.as_ref())).chain(listed);
    let columns = names.iter().map(|name| {
        let given = typed.clone().find_map(|(other, ty)| ty.filter(|_| other.eq_ignore_ascii_case(name)));
        let texts: Vec<_> = files.iter().map(|file| value(location, file, name)).collect();
        Arc::new(Field::new(&**name, given.cloned().unwrap_or_else(|| type_of(&texts)), true))
    });
    let columns: Vec<_> = columns.collect();
    values(location, files, &Arc::new(Schema::new(columns.clone()))).map(|_| columns)
}

/// Whether the folders alone decide `predicate`.
pub(super) fn decide(columns: &Schema, predicate: &Expr) -> bool {
    !predicate.is_volatile()
        && predicate.column_refs().iter().all(|column| columns.index_of(&column.name).is_ok())
}

/// Those of `files` that can hold a row which passes `predicates`, each with its values of `columns`.
pub(super) fn prune(
    location: &Location,
    files: Vec<ObjectMeta>,
    columns: &SchemaRef,
    predicates: &[Expr],
    state: &dyn Session,
) -> Result<Vec<PartitionedFile>> {
    let (values, row) = (values(location, &files, columns)?, DFSchema::try_from(columns.clone())?);
    // One that fails here rules nothing out, and fails again if a row reaches it.
    let judge = |predicate: &Expr| {
        let compiled = state.create_physical_expr(unnormalize_col(predicate.clone()), &row).ok()?;
        compiled.evaluate(&values).ok()?.into_array(files.len()).ok()?.as_boolean_opt().cloned()
    };
    let verdicts: Vec<_> =
        predicates.iter().filter(|predicate| decide(columns, predicate)).filter_map(judge).collect();
    let passes = |index| {
        verdicts
            .iter()
            .all(|verdict| !verdict.nulls().is_some_and(|nulls| nulls.is_null(index)) && verdict.value(index))
    };
    let kept = files.into_iter().enumerate().filter(|(index, _)| passes(*index)).map(|(index, file)| {
        let own = values.columns().iter().map(|column| ScalarValue::try_from_array(column, index));
        Ok(PartitionedFile::new_from_meta(file).with_partition_values(own.collect::<Result<_, _>>()?))
    });
    kept.collect()
}

/// One row for each of `files`.
fn values(location: &Location, files: &[ObjectMeta], columns: &SchemaRef) -> Result<RecordBatch> {
    let arrays = columns.fields().iter().map(|column| {
        let texts: Vec<_> = files.iter().map(|file| value(location, file, column.name())).collect();
        CopyFormat::parse(texts.iter().map(Option::as_deref), column.data_type()).map_err(|cause| {
            Error::new(
                SqlState::BadFile,
                format!("a folder named {}=...: {}", column.name(), file_error(cause).message()),
            )
            .with_hint(format!(
                "rename it, or make the table again with PARTITIONED BY ({} TEXT)",
                column.name()
            ))
        })
    });
    record_batch(columns, (files.len(), arrays.collect::<Result<_>>()?))
}

/// A number or a date, if each of `texts` is spelt just as that would be.
fn type_of(texts: &[Option<Cow<'_, str>>]) -> DataType {
    let texts = || texts.iter().map(Option::as_deref);
    let fits = |ty: &DataType| {
        let spelt = CopyFormat::parse(texts(), ty).and_then(|values| CopyFormat::spell(&values));
        texts().any(|text| text.is_some()) && spelt.is_ok_and(|spelt| spelt.iter().eq(texts()))
    };
    [DataType::Int64, DataType::Date32].into_iter().find(fits).unwrap_or(DataType::Utf8)
}

fn value<'a>(location: &Location, file: &'a ObjectMeta, column: &str) -> Option<Cow<'a, str>> {
    let (_, value) = pairs(location, file).find(|(name, _)| name.eq_ignore_ascii_case(column))?;
    Some(value).filter(|value| value != NULL)
}

fn pairs<'a>(
    location: &Location,
    file: &'a ObjectMeta,
) -> impl Iterator<Item = (Cow<'a, str>, Cow<'a, str>)> + use<'a> {
    let mut folders: Vec<_> = location.steps_to(file).collect();
    folders.pop();
    let decoded = |text: &'a str| percent_decode_str(text).decode_utf8().unwrap_or(text.into());
    let pairs =
        folders.into_iter().filter_map(|folder| folder.split_once('=')).filter(|(name, _)| !name.is_empty());
    pairs.map(move |(name, value)| (decoded(name), decoded(value)))
}
