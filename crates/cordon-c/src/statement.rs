//! A prepared statement, and its place in its result.

use std::cell::RefCell;
use std::ffi::{CString, c_int};
use std::rc::Rc;

use engine::arrow::array::RecordBatch;
use engine::arrow::datatypes::SchemaRef;
use engine::keys::Zeroizing;
use engine::{Error, Parameter, Result, SqlState};
use futures::executor::block_on;

use super::Handle;
use super::connection::{Event, Run, c_string};
use super::value::Value;

pub struct Statement {
    connection: Handle,
    sql: Zeroizing<String>,
    parameters: Vec<Parameter>,
    names: Vec<CString>,
    changes: u64,
    run: Option<Rc<RefCell<Run>>>,
    /// The present batch, and its next row.
    unread: Option<(RecordBatch, usize)>,
    row: Vec<Option<Value>>,
}

impl Statement {
    pub fn prepare(connection: Handle, sql: &str) -> Result<Self> {
        let description = block_on(connection.borrow_mut().session()?.describe(sql, &[]))?;
        Ok(Self {
            connection,
            sql: Zeroizing::new(sql.into()),
            parameters: vec![None::<i64>.into(); description.parameters.len()],
            names: names(description.columns),
            changes: 0,
            run: None,
            unread: None,
            row: Vec::new(),
        })
    }

    pub fn bind(&mut self, number: c_int, value: Parameter) -> Result<()> {
        let index = usize::try_from(number).ok().and_then(|number| number.checked_sub(1));
        let unknown =
            || Error::new(SqlState::BadArgument, format!("the statement has no parameter ${number}"));
        *index.and_then(|index| self.parameters.get_mut(index)).ok_or_else(unknown)? = value;
        Ok(())
    }

    /// Whether there is another row.
    pub fn step(&mut self) -> Result<bool> {
        let has_row = self.advance();
        if !matches!(has_row, Ok(true)) {
            self.reset();
        }
        has_row
    }

    pub fn reset(&mut self) {
        (self.run, self.unread, self.row) = (None, None, Vec::new());
    }

    pub fn connection(&self) -> Handle {
        self.connection.clone()
    }

    pub fn names(&self) -> &[CString] {
        &self.names
    }

    pub fn changes(&self) -> u64 {
        self.changes
    }

    pub fn row(&self) -> &[Option<Value>] {
        &self.row
    }

    fn advance(&mut self) -> Result<bool> {
        let start = || self.connection.borrow_mut().run(self.sql.to_string(), self.parameters.clone());
        let run = self.run.clone().map_or_else(start, Ok)?;
        self.run = Some(run.clone());
        loop {
            if let Some((rows, next)) = self.unread.as_mut().filter(|(rows, next)| *next < rows.num_rows()) {
                self.row =
                    rows.columns().iter().map(|column| Value::at(column, *next)).collect::<Result<_>>()?;
                *next += 1;
                return Ok(true);
            }
            match run.borrow_mut().next()? {
                Event::Started { columns, changes } => {
                    self.changes = changes;
                    let names = names(columns);
                    // The caller may still point to the old ones.
                    if names != self.names {
                        self.names = names;
                    }
                }
                Event::Rows(rows) => self.unread = Some((rows, 0)),
                Event::Ended => return Ok(false),
            }
        }
    }
}

fn names(columns: Option<SchemaRef>) -> Vec<CString> {
    columns.iter().flat_map(|columns| columns.fields()).map(|field| c_string(field.name())).collect()
}
