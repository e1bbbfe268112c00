//! Rows that datafusion-pg-catalog exported from a PostgreSQL server. Only those are kept that are
//! true of Cordon too, and none about that server's own tables, roles or statistics.

use std::collections::{HashMap, HashSet};

use cordon_guard::engine::builtin_functions;
use cordon_guard::{Error, Result, SqlState};
use cordon_policy::TableName;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::DataType;
use datafusion::execution::SessionStateDefaults;
use datafusion_pg_catalog::pg_catalog::{ArrowTable, PgCatalogStaticTables};

use super::{BTREE, HEAP, Procedure, Reference, Shape, TABLESPACE, TypeEntry};
use crate::oid::{Numbered, Oid};
use crate::types::{TEXT, VARCHAR};
use crate::value::Value;
use crate::{PG_CATALOG, functions};

/// Ids from here on were given out when that server was set up.
const FIRST_LOCAL_ID: Oid = 10_000;
const ANY_ARRAY: Oid = 2277;

pub(super) fn load() -> Result<Reference> {
    let all = PgCatalogStaticTables::try_new()?;
    let (mut types, mut procedures) = (Export::read(&all.pg_type)?, Export::read(&all.pg_proc)?);
    let (keywords, classes) = (Export::read(&all.pg_get_keywords)?, Export::read(&all.pg_opclass)?);

    // Tables have no row types here.
    let row_types: HashSet<_> =
        types.rows().filter(|ty| ty.id("typrelid") != 0).map(|ty| ty.id("oid")).collect();
    types.keep(|ty| {
        ty.id("oid") < FIRST_LOCAL_ID
            && !row_types.contains(&ty.id("oid"))
            && !row_types.contains(&ty.id("typelem"))
    });
    let classes = classes.keeping(|class| class.id("opcmethod") == BTREE);
    let mut reference = Reference {
        types: types.rows().map(|ty| (ty.id("oid"), type_entry(ty, &classes))).collect(),
        procedures: procedures.rows().map(|row| (row.id("oid"), procedure(row))).collect(),
        tables: HashMap::new(),
        reserved: keywords
            .rows()
            .filter(|row| row.text("catcode") != "U")
            .map(|row| row.text("word"))
            .collect(),
    };

    let mut listed = callable();
    // Drivers tell an array by the function that reads it.
    listed.extend(
        types
            .rows()
            .flat_map(|ty| ["typinput", "typoutput", "typreceive", "typsend"].map(|name| ty.text(name))),
    );
    procedures.keep(|row| {
        let name = row.text("proname");
        row.id("oid") < FIRST_LOCAL_ID && (listed.contains(&name) || functions::exists(&name))
    });
    let tables = [
        ("pg_am", Export::read(&all.pg_am)?.keeping(|method| [HEAP, BTREE].contains(&method.id("oid")))),
        (
            "pg_collation",
            Export::read(&all.pg_collation)?
                .keeping(|row| ["default", "C", "POSIX"].contains(&&*row.text("collname"))),
        ),
        ("pg_get_keywords", keywords),
        (
            "pg_language",
            Export::read(&all.pg_language)?.keeping(|language| language.id("oid") < FIRST_LOCAL_ID),
        ),
        ("pg_opclass", classes),
        ("pg_proc", procedures),
        ("pg_range", Export::read(&all.pg_range)?),
        ("pg_tablespace", Export::read(&all.pg_tablespace)?.keeping(|space| space.id("oid") == TABLESPACE)),
        ("pg_type", types),
    ];
    for (name, rows) in tables {
        reference.tables.insert(name, rows.shaped_as(name, &reference.procedures)?);
    }
    Ok(reference)
}

/// The names of DataFusion's functions that a query can call.
fn callable() -> HashSet<String> {
    let aggregates = SessionStateDefaults::default_aggregate_functions();
    let windows = SessionStateDefaults::default_window_functions();
    let others = aggregates
        .iter()
        .map(|function| function.name())
        .chain(windows.iter().map(|function| function.name()));
    builtin_functions().map(String::from).chain(others.map(String::from)).collect()
}

fn type_entry(ty: Row, classes: &Export) -> TypeEntry {
    let is_array = ty.text("typname").starts_with('_');
    let ordered_as = match ty.id("oid") {
        _ if is_array => ANY_ARRAY,
        VARCHAR => TEXT,
        own => own,
    };
    let class = classes.rows().find(|class| class.id("opcintype") == ordered_as && class.flag("opcdefault"));
    TypeEntry {
        name: ty.text("typname"),
        element: is_array.then(|| ty.id("typelem")),
        array: ty.id("typarray"),
        length: ty.value("typlen").number(),
        is_passed_by_value: ty.flag("typbyval"),
        alignment: ty.text("typalign"),
        storage: ty.text("typstorage"),
        collation: ty.id("typcollation"),
        operator_class: class.map(|class| class.id("oid")),
    }
}

fn procedure(row: Row) -> Procedure {
    Procedure {
        name: row.text("proname"),
        arguments: row.text("proargtypes").split(' ').filter_map(|id| id.parse().ok()).collect(),
        result: row.id("prorettype"),
        returns_set: row.flag("proretset"),
    }
}

/// One exported table, which has arrays as their text and functions as their names.
struct Export {
    columns: HashMap<String, Vec<Value>>,
    kept: Vec<usize>,
}

#[derive(Clone, Copy)]
struct Row<'a>(&'a Export, usize);

impl Export {
    fn read(table: &ArrowTable) -> Result<Self> {
        let mut columns = HashMap::<_, Vec<_>>::new();
        for batch in table.data() {
            for (field, values) in batch.schema_ref().fields().iter().zip(batch.columns()) {
                columns.entry(field.name().clone()).or_default().extend(Value::read(values)?);
            }
        }
        Ok(Self { columns, kept: (0..table.data().iter().map(RecordBatch::num_rows).sum()).collect() })
    }

    fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.kept.iter().map(|index| Row(self, *index))
    }

    fn keep(&mut self, is_wanted: impl Fn(Row) -> bool) {
        self.kept = self.rows().filter(|row| is_wanted(*row)).map(|Row(_, index)| index).collect();
    }

    fn keeping(mut self, is_wanted: impl Fn(Row) -> bool) -> Self {
        self.keep(is_wanted);
        self
    }

    fn shaped_as(&self, table: &str, procedures: &Numbered<Procedure>) -> Result<RecordBatch> {
        let shape = Shape::of(&TableName::new(PG_CATALOG, table))
            .ok_or_else(|| Error::new(SqlState::Internal, format!("{table} has no shape")))?;
        let procedures: HashMap<_, _> =
            procedures.iter().map(|(id, procedure)| (&procedure.name, id)).collect();
        let columns = shape.schema.fields().iter().zip(&shape.relation.columns).map(|(field, column)| {
            let values = self.rows().map(|row| match (row.value(field.name()), field.data_type()) {
                // That server's grants are to its own roles.
                _ if field.name().ends_with("acl") => Value::Null,
                (Value::Text(name), _) if column.ty.is_procedure() => {
                    procedures.get(name).copied().unwrap_or(0).into()
                }
                (Value::Text(list), DataType::List(_)) => Value::list(
                    list.split(['{', '}', ',', ' '])
                        .filter(|item| !item.is_empty())
                        .map(|item| item.trim_matches('"')),
                ),
                (value, _) => value.clone(),
            });
            Value::write(&values.collect::<Vec<_>>(), field.data_type())
        });
        Ok(RecordBatch::try_new(shape.schema.clone(), columns.collect::<Result<_>>()?)?)
    }
}

impl<'a> Row<'a> {
    fn value(self, column: &str) -> &'a Value {
        self.0.columns.get(column).and_then(|values| values.get(self.1)).unwrap_or(&Value::Null)
    }

    fn id(self, column: &str) -> Oid {
        self.value(column).number().and_then(|number| number.try_into().ok()).unwrap_or(0)
    }

    fn text(self, column: &str) -> String {
        self.value(column).text().unwrap_or_default().into()
    }

    fn flag(self, column: &str) -> bool {
        *self.value(column) == Value::Flag(true)
    }
}
