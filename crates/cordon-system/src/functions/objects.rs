//! Functions that describe one object.

use cordon_guard::Result;
use datafusion::arrow::datatypes::DataType;

use super::{BIGINT, Call, FLAG, Function, INTEGER, OID, Reg, TEXT};
use crate::oid::Oid;
use crate::reference::{Procedure, Reference, UTF8};
use crate::value::Value;
use crate::{Catalogs, PG_CATALOG, Type};

pub(super) fn find(name: &str) -> Option<Function> {
    Some(match name {
        "current_schemas" => {
            Function::informed(1..=1, |_| DataType::new_list(DataType::Utf8, true), current_schemas)
        }
        "pg_table_is_visible" => {
            Function::informed(1..=1, FLAG, |catalogs, call| Ok(catalogs.is_on_path(call.id(0)?)))
        }
        "pg_get_userbyid" => Function::informed(1..=1, TEXT, |catalogs, call| {
            let id = call.id(0)?;
            Ok(catalogs.roles.get(id).map_or_else(|| format!("unknown (OID={id})"), |role| role.name.clone()))
        }),
        "pg_get_viewdef" => Function::informed(1..=2, TEXT, |catalogs, call| {
            let view = Reg::Class.id(catalogs, call.value(0)).and_then(|id| catalogs.classes.get(id));
            Ok(view.and_then(|view| view.relation.query()).map(String::from))
        }),
        "pg_get_indexdef" => Function::informed(1..=3, TEXT, index_definition),
        "pg_get_constraintdef" => Function::informed(1..=2, TEXT, |catalogs, call| {
            Ok(catalogs
                .constraints
                .get(call.id(0)?)
                .map(|constraint| catalogs.constraint_definition(constraint)))
        }),
        // Where PostgreSQL keeps an expression's tree, the tables here have its text.
        "pg_get_expr" => Function::plain(2..=3, TEXT, |call| Ok(call.text(0))),
        "format_type" => Function::plain(2..=2, TEXT, format_type).taking_null(),
        "pg_typeof" => Function::plain(1..=1, TEXT, |call| {
            let ty = Type::of(call.ty(0));
            Ok(Type { is_array: ty.is_array, ..Type::plain(ty.element) }.name(Reference::get()?))
        })
        .taking_null(),
        "pg_get_function_arguments" | "pg_get_function_identity_arguments" => {
            of_procedure(|procedure, names| {
                procedure.arguments.iter().map(|ty| names(*ty)).collect::<Vec<_>>().join(", ")
            })
        }
        "pg_get_function_result" => of_procedure(|procedure, names| {
            format!("{}{}", if procedure.returns_set { "SETOF " } else { "" }, names(procedure.result))
        }),
        "pg_encoding_to_char" => {
            Function::plain(1..=1, TEXT, |call| Ok(if call.number(0)? == UTF8 { "UTF8" } else { "" }))
        }
        "pg_char_to_encoding" => Function::plain(1..=1, INTEGER, |call| {
            Ok(if call.text(0).replace('-', "").eq_ignore_ascii_case("utf8") { UTF8 } else { -1 })
        }),
        "getdatabaseencoding" | "pg_client_encoding" => Function::plain(0..=0, TEXT, |_| Ok("UTF8")),
        "pg_tablespace_location" => Function::plain(1..=1, TEXT, |_| Ok("")),
        // There are no temporary schemas, standbys or publications.
        "pg_my_temp_schema" => Function::plain(0..=0, OID, |_| Ok(0)),
        // Pools call it to clean up. No such lock can be taken, so there is never one to release.
        "pg_advisory_unlock_all" => Function::plain(0..=0, TEXT, |_| Ok(String::new())),
        "pg_is_in_recovery" => Function::plain(0..=0, FLAG, |_| Ok(false)),
        "pg_is_other_temp_schema" | "pg_relation_is_publishable" => {
            Function::plain(1..=1, FLAG, |_| Ok(false))
        }
        // Of these kinds, all objects are in `pg_catalog`, which is always searched.
        "pg_collation_is_visible"
        | "pg_conversion_is_visible"
        | "pg_function_is_visible"
        | "pg_opclass_is_visible"
        | "pg_operator_is_visible"
        | "pg_opfamily_is_visible"
        | "pg_statistics_obj_is_visible"
        | "pg_ts_config_is_visible"
        | "pg_ts_dict_is_visible"
        | "pg_ts_parser_is_visible"
        | "pg_ts_template_is_visible"
        | "pg_type_is_visible" => Function::plain(1..=1, FLAG, |_| Ok(true)),
        // These describe comments, sequences, triggers and the like, of which there are none.
        "col_description"
        | "obj_description"
        | "shobj_description"
        | "pg_get_function_sqlbody"
        | "pg_get_partition_constraintdef"
        | "pg_get_partkeydef"
        | "pg_get_ruledef"
        | "pg_get_serial_sequence"
        | "pg_get_statisticsobjdef"
        | "pg_get_statisticsobjdef_columns"
        | "pg_get_triggerdef" => Function::plain(1..=2, TEXT, |_| Ok(Value::Null)),
        // A size or a count would tell of hidden rows.
        "pg_database_size"
        | "pg_indexes_size"
        | "pg_relation_size"
        | "pg_stat_get_numscans"
        | "pg_table_size"
        | "pg_tablespace_size"
        | "pg_total_relation_size" => Function::plain(1..=2, BIGINT, |_| Ok(Value::Null)),
        _ => return None,
    })
}

fn current_schemas(catalogs: &Catalogs, call: Call) -> Result<Value> {
    let path = catalogs.search_path.iter().map(String::as_str);
    let is_implicit = *call.value(0) == Value::Flag(true) && !path.clone().any(|schema| schema == PG_CATALOG);
    Ok(Value::list(is_implicit.then_some(PG_CATALOG).into_iter().chain(path)))
}

/// The whole statement, or with a number above 0 the name of that column.
fn index_definition(catalogs: &Catalogs, call: Call) -> Result<Option<String>> {
    let Some(class) = catalogs.classes.get(call.id(0)?) else { return Ok(None) };
    let column = call.value(1).number().and_then(|number| usize::try_from(number).ok()?.checked_sub(1));
    Ok(class.index.as_ref().map(|index| match column {
        None => catalogs.index_definition(index),
        Some(column) => class
            .relation
            .columns
            .get(column)
            .map_or(String::new(), |column| catalogs.reference.quoted(&column.name)),
    }))
}

fn format_type(call: Call) -> Result<Option<String>> {
    if *call.value(0) == Value::Null {
        return Ok(None);
    }
    let (id, reference) = (call.id(0)?, Reference::get()?);
    Ok(Some(
        match Type::numbered(
            id,
            call.value(1).number().and_then(|modifier| modifier.try_into().ok()),
            reference,
        ) {
            Some(ty) => ty.name(reference),
            None => if id == 0 { "-" } else { "???" }.into(),
        },
    ))
}

/// `describe` is given the means to name a type.
fn of_procedure(describe: fn(&Procedure, &dyn Fn(Oid) -> String) -> String) -> Function {
    Function::plain(1..=1, TEXT, move |call| {
        let reference = Reference::get()?;
        let names = |id| Type::numbered(id, None, reference).unwrap_or(Type::plain(id)).name(reference);
        Ok(reference.procedures.get(call.id(0)?).map(|procedure| describe(procedure, &names)))
    })
}
