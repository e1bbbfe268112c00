//! Finds out what tables the file has, whoever made them.

mod words;

use std::collections::{HashMap, HashSet};

use rusqlite::Row;

use crate::checksum::{CHECKSUM, CHECKSUM_DEFINITION};
use crate::define::{PRIMARY_MARK, ROW_NUMBER};
use crate::records::CATALOG;
use crate::sealed::{NODES, RECORDS};
use crate::sql::quoted;
use crate::types::Affinity;
use crate::{Column, ColumnType, Error, Index, IndexKind, Origin, Result, RowId, Store, Table};

const ROW_ID_NAMES: [&str; 3] = ["rowid", "_rowid_", "oid"];

/// What a file holds besides the catalog.
#[derive(Debug, Default)]
pub struct Contents {
    /// The tables that can be read.
    pub tables: Vec<Table>,
    /// The names of views and virtual tables, which only SQLite can run.
    pub unreadable: Vec<String>,
}

/// What `sqlite_schema` says, by name in lower case.
struct Definitions {
    sql: HashMap<String, String>,
    with_side_effects: HashSet<String>,
}

/// A column, with its place in SQLite's primary key if it has one.
struct Declared {
    name: String,
    ty: String,
    not_null: bool,
    default: Option<String>,
    key_position: u32,
    generated: bool,
}

impl Store {
    /// Every table of the file.
    pub fn contents(&self) -> Result<Contents> {
        let (mut contents, layout) = (self.defined_contents()?, self.layout()?);
        for table in &mut contents.tables {
            table.is_sealed = layout.as_ref().is_some_and(|layout| layout.table(&table.name).is_some());
        }
        Ok(contents)
    }

    /// The table `name` as SQLite defines it now.
    pub(crate) fn defined_table(&self, name: &str) -> Result<Option<Table>> {
        Ok(self.defined(|found| found.eq_ignore_ascii_case(name))?.tables.pop())
    }

    /// What SQLite alone can tell, so that no table seems sealed.
    pub(crate) fn defined_contents(&self) -> Result<Contents> {
        self.defined(|_| true)
    }

    pub(crate) fn defined(&self, is_wanted: impl Fn(&str) -> bool) -> Result<Contents> {
        let definitions = self.definitions()?;
        let mut contents = Contents::default();
        let listed =
            self.rows("SELECT name, type, wr FROM pragma_table_list WHERE schema = ?", "main", |row| {
                Ok((row.get::<_, String>(0)?, row.get::<_, String>(1)?, row.get::<_, bool>(2)?))
            })?;
        for (name, kind, without_row_id) in listed {
            let folded = name.to_ascii_lowercase();
            if [CATALOG, RECORDS, NODES].contains(&&*folded)
                || folded.starts_with("sqlite_")
                || !is_wanted(&name)
            {
                continue;
            }
            // A virtual table's shadow tables hold its data in a form that no rule could govern.
            let table = if kind == "table" { self.table(&name, without_row_id, &definitions)? } else { None };
            match table {
                Some(table) => contents.tables.push(table),
                None => contents.unreadable.push(name),
            }
        }
        Ok(contents)
    }

    /// Whether writing to Cordon's own tables does nothing else. A trigger could drop a write, or keep
    /// what is signed halfway through a transaction and put it back later.
    pub(crate) fn are_own_tables_inert(&self) -> Result<bool> {
        let tables = "SELECT lower(name) FROM pragma_table_list WHERE schema = 'main' AND type = ?";
        let tables: Vec<String> = self.rows(tables, "table", |row| row.get(0))?;
        let active = self.with_side_effects()?;
        Ok([CATALOG, RECORDS, NODES]
            .iter()
            .all(|own| tables.iter().any(|name| name == own) && !active.contains(*own)))
    }

    /// Whether a trigger, on whatever table, has `name` among its words.
    pub(crate) fn is_named_in_a_trigger(&self, name: &str) -> Result<bool> {
        let triggers = self.rows("SELECT sql FROM sqlite_schema WHERE type = ?", "trigger", |row| {
            Ok(words::all(&String::from_utf8_lossy(row.get_ref(0)?.as_bytes()?)))
        })?;
        Ok(triggers.iter().flatten().any(|word| word.eq_ignore_ascii_case(name)))
    }

    fn definitions(&self) -> Result<Definitions> {
        let sql = self.rows(
            "SELECT lower(name), sql FROM sqlite_schema WHERE type <> ? AND sql NOT NULL",
            "trigger",
            |row| Ok((row.get(0)?, String::from_utf8_lossy(row.get_ref(1)?.as_bytes()?).into_owned())),
        )?;
        Ok(Definitions { sql: sql.into_iter().collect(), with_side_effects: self.with_side_effects()? })
    }

    fn with_side_effects(&self) -> Result<HashSet<String>> {
        let names = self.rows(
            "SELECT lower(tbl_name) FROM sqlite_schema WHERE type = ?
             UNION SELECT lower(key.\"table\") FROM sqlite_schema child, pragma_foreign_key_list(child.name) key
             WHERE child.type = 'table' AND child.rootpage > 0
               AND (key.on_delete NOT IN ('NO ACTION', 'RESTRICT') OR key.on_update NOT IN ('NO ACTION', 'RESTRICT'))",
            "trigger",
            |row| row.get(0),
        )?;
        Ok(names.into_iter().collect())
    }

    /// `None` if its columns have taken every name of its `rowid`.
    fn table(&self, name: &str, without_row_id: bool, definitions: &Definitions) -> Result<Option<Table>> {
        let sql = definitions.sql.get(&name.to_ascii_lowercase()).ok_or(Error::Damaged)?;
        let mut declared = self.declared_columns(name)?;
        let origin = if sql.contains(ROW_NUMBER) { Origin::Cordon } else { Origin::Existing };
        let row_number =
            declared.extract_if(.., |column| origin == Origin::Cordon && column.key_position > 0).next();
        let has_checksums = sql.contains(CHECKSUM_DEFINITION)
            && declared.extract_if(.., |column| column.name == CHECKSUM).next().is_some();
        let columns: Vec<_> = declared.iter().map(|column| column.to_column(origin)).collect();
        let mut indexes = self.indexes(name, &columns, definitions)?;

        // Any other primary key has an index of its own.
        let primary = indexes.iter().find(|index| index.kind == IndexKind::Primary);
        let alias = declared.iter().position(|column| column.key_position > 0).filter(|_| primary.is_none());
        let (row_id, key) = match (row_number, alias) {
            _ if without_row_id => (RowId::Absent, primary.map(|key| key.terms(&columns).collect())),
            (Some(row_number), _) => (RowId::Own, Some(vec![quoted(&row_number.name)])),
            (None, Some(alias)) => {
                (RowId::AliasOf(alias), columns.get(alias).map(|column| vec![quoted(&column.name)]))
            }
            (None, None) => {
                let is_free =
                    |name: &&str| !columns.iter().any(|column| column.name.eq_ignore_ascii_case(name));
                (RowId::Own, ROW_ID_NAMES.into_iter().find(is_free).map(|name| vec![name.into()]))
            }
        };
        indexes.extend(alias.map(|alias| Index {
            name: format!("{name}_pkey"),
            columns: vec![alias],
            kind: IndexKind::Primary,
            is_plain: true,
            collations: Vec::new(),
        }));
        let has_side_effects = definitions.with_side_effects.contains(&name.to_ascii_lowercase())
            || columns.iter().any(|column| column.generated);
        let names_row_id =
            |words: &[String]| words.iter().any(|word| ROW_ID_NAMES.contains(&&*word.to_ascii_lowercase()));
        let checks = words::checks(sql)
            .into_iter()
            .map(|words| {
                let alias = alias.filter(|_| names_row_id(&words));
                named(&columns, &words).into_iter().chain(alias).collect()
            })
            .collect();
        Ok(key.map(|key| Table {
            name: name.into(),
            columns,
            indexes,
            origin,
            row_id,
            checks,
            has_side_effects,
            is_sealed: false,
            has_checksums,
            key,
        }))
    }

    fn declared_columns(&self, table: &str) -> Result<Vec<Declared>> {
        self.rows(
            "SELECT name, type, \"notnull\", dflt_value, pk, hidden > 1 FROM pragma_table_xinfo(?)",
            table,
            |row| {
                Ok(Declared {
                    name: row.get(0)?,
                    ty: row.get(1)?,
                    not_null: row.get(2)?,
                    default: row.get(3)?,
                    key_position: row.get(4)?,
                    generated: row.get(5)?,
                })
            },
        )
    }

    fn indexes(&self, table: &str, columns: &[Column], definitions: &Definitions) -> Result<Vec<Index>> {
        let listed =
            "SELECT name, \"unique\", origin = 'pk', partial FROM pragma_index_list(?) ORDER BY name";
        let listed = self.rows(listed, table, |row| <(String, bool, bool, bool)>::try_from(row))?;
        let indexes = listed.into_iter().map(|(name, is_unique, is_primary, is_partial)| {
            let sql = definitions.sql.get(&name.to_ascii_lowercase()).map_or("", String::as_str);
            let terms = "SELECT name, upper(coll) FROM pragma_index_xinfo(?) WHERE key";
            let terms = self.rows(terms, &name, |row| <(Option<String>, String)>::try_from(row))?;
            let position =
                |name: &Option<String>| columns.iter().position(|column| Some(&column.name) == name.as_ref());
            let plain = terms.iter().map(|(name, collation)| Some((position(name)?, collation.clone())));
            let plain = plain.collect::<Option<(Vec<_>, Vec<_>)>>().filter(|_| !is_partial);
            let kind = match is_unique {
                true if is_primary || sql.contains(PRIMARY_MARK) => IndexKind::Primary,
                true => IndexKind::Unique,
                false => IndexKind::Plain,
            };
            let is_plain = plain.is_some();
            let (columns, collations) =
                plain.unwrap_or_else(|| (named(columns, &words::all(sql)), Vec::new()));
            Ok(Index { name, columns, kind, is_plain, collations })
        });
        indexes.collect()
    }

    pub(crate) fn rows<T>(
        &self,
        sql: &str,
        argument: &str,
        read: impl FnMut(&Row<'_>) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>> {
        Ok(self.connection.prepare_cached(sql)?.query_map([argument], read)?.collect::<Result<_, _>>()?)
    }
}

impl Declared {
    fn to_column(&self, origin: Origin) -> Column {
        // A column that Cordon added to another program's table may have a name that only it uses.
        let is_exact = origin == Origin::Cordon || self.ty.contains("_TEXT") || self.ty.contains('{');
        let exact = is_exact.then(|| ColumnType::from_declared(&self.ty)).flatten();
        Column {
            name: self.name.clone(),
            ty: exact.unwrap_or_else(|| ColumnType::from_foreign(&self.ty)),
            not_null: self.not_null,
            generated: self.generated,
            affinity: Affinity::of(&self.ty),
            default: self
                .default
                .as_deref()
                .filter(|_| origin == Origin::Existing)
                .map(words::default_expression),
        }
    }
}

/// The columns that any of `words` could mean.
fn named(columns: &[Column], words: &[String]) -> Vec<usize> {
    let is_named = |column: &Column| words.iter().any(|word| word.eq_ignore_ascii_case(&column.name));
    columns.iter().enumerate().filter(|(_, column)| is_named(column)).map(|(index, _)| index).collect()
}
