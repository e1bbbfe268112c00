//! `libcordon`. `include/cordon.h` says what each function does.
//!
//! This file turns pointers into references, and failures and panics into codes. All else is safe code.
//! Each `unsafe` rests on the caller's promise: a pointer is null, or is what the header asks for.
#![allow(missing_docs, clippy::missing_safety_doc, clippy::undocumented_unsafe_blocks, reason = "see above")]

mod connection;
mod statement;
mod value;

use std::cell::RefCell;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{null, null_mut};
use std::rc::Rc;

use engine::{Credential, Error, FileKey, Parameter, Result, SqlState, split_statement};

use self::connection::Connection;
use self::statement::Statement;
use self::value::Value;

const OK: c_int = 0;
const ERROR: c_int = 1;
const ROW: c_int = 100;
const DONE: c_int = 101;

/// Statements share it, so that closing it first does no harm.
type Handle = Rc<RefCell<Connection>>;

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_open(path: *const c_char, db: *mut *mut Handle) -> c_int {
    let Some(db) = (unsafe { db.as_mut() }) else { return ERROR };
    *db = Box::into_raw(Box::default());
    unsafe { with_connection(*db, |connection| text(path, -1).map(|path| connection.name_file(path))) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_close(db: *mut Handle) -> c_int {
    if db.is_null() {
        return OK;
    }
    let db = unsafe { Box::from_raw(db) };
    report(&db, || {
        db.borrow_mut().close();
        Ok(OK)
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_key(db: *mut Handle, key: *const c_void, length: c_int) -> c_int {
    unsafe { cordon_key_v2(db, null(), key, length) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_key_v2(
    db: *mut Handle,
    name: *const c_char,
    key: *const c_void,
    length: c_int,
) -> c_int {
    unsafe { with_connection(db, |connection| connection.key(file_key(name, key, length)?)) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_rekey(db: *mut Handle, key: *const c_void, length: c_int) -> c_int {
    unsafe { cordon_rekey_v2(db, null(), key, length) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_rekey_v2(
    db: *mut Handle,
    name: *const c_char,
    key: *const c_void,
    length: c_int,
) -> c_int {
    unsafe { with_connection(db, |connection| connection.rekey(file_key(name, key, length)?)) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_login(
    db: *mut Handle,
    role: *const c_char,
    password: *const c_char,
) -> c_int {
    let login = |connection: &mut Connection| unsafe {
        connection.log_out();
        let credential =
            if password.is_null() { Credential::None } else { Credential::Password(text(password, -1)?) };
        connection.log_in(text(role, -1)?, credential)
    };
    unsafe { with_connection(db, login) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_login_key_file(
    db: *mut Handle,
    role: *const c_char,
    path: *const c_char,
) -> c_int {
    let login = |connection: &mut Connection| unsafe {
        connection.log_out();
        connection.log_in(text(role, -1)?, Credential::KeyFile(text(path, -1)?.as_ref()))
    };
    unsafe { with_connection(db, login) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_errmsg(db: *mut Handle) -> *const c_char {
    unsafe { db.as_ref() }.map_or(c"there is no connection".as_ptr(), |db| db.borrow().message().as_ptr())
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_sqlstate(db: *mut Handle) -> *const c_char {
    unsafe { db.as_ref() }.map_or(c"08003".as_ptr(), |db| db.borrow().sqlstate().as_ptr())
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_prepare(
    db: *mut Handle,
    sql: *const c_char,
    length: c_int,
    statement: *mut *mut Statement,
    tail: *mut *const c_char,
) -> c_int {
    let (db, Some(statement)) = (unsafe { (db.as_ref(), statement.as_mut()) }) else { return ERROR };
    *statement = null_mut();
    let Some(db) = db else { return ERROR };
    report(db, || {
        // As in SQLite, the length may count the zero at the end.
        let sql = unsafe { text(sql, length) }?.trim_end_matches('\0');
        let first = match unsafe { tail.as_mut() } {
            Some(tail) => {
                let (first, _) = split_statement(sql).unwrap_or((sql, ""));
                *tail = first.as_bytes().as_ptr_range().end.cast();
                first
            }
            // The session refuses a second statement, which would otherwise be lost in silence.
            None => sql,
        };
        *statement = Box::into_raw(Box::new(Statement::prepare(db.clone(), first)?));
        Ok(OK)
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_bind_null(statement: *mut Statement, parameter: c_int) -> c_int {
    unsafe { bind(statement, parameter, || Ok(None::<i64>.into())) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_bind_int64(statement: *mut Statement, parameter: c_int, value: i64) -> c_int {
    unsafe { bind(statement, parameter, || Ok(value.into())) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_bind_double(
    statement: *mut Statement,
    parameter: c_int,
    value: f64,
) -> c_int {
    unsafe { bind(statement, parameter, || Ok(value.into())) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_bind_text(
    statement: *mut Statement,
    parameter: c_int,
    value: *const c_char,
    length: c_int,
) -> c_int {
    unsafe {
        bind(statement, parameter, || Ok((!value.is_null()).then(|| text(value, length)).transpose()?.into()))
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_bind_blob(
    statement: *mut Statement,
    parameter: c_int,
    value: *const c_void,
    length: c_int,
) -> c_int {
    let blob = || match length {
        ..0 => Err(misuse("a blob needs its length")),
        _ => Ok(unsafe { bytes(value.cast(), length) }.into()),
    };
    unsafe { bind(statement, parameter, blob) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_step(statement: *mut Statement) -> c_int {
    unsafe { with_statement(statement, |statement| Ok(if statement.step()? { ROW } else { DONE })) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_reset(statement: *mut Statement) -> c_int {
    let Some(statement) = (unsafe { statement.as_mut() }) else { return OK };
    // It is called after a failure too, whose message must last.
    catch_unwind(AssertUnwindSafe(|| statement.reset())).map_or(ERROR, |()| OK)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_finalize(statement: *mut Statement) -> c_int {
    let statement = (!statement.is_null()).then(|| unsafe { Box::from_raw(statement) });
    catch_unwind(AssertUnwindSafe(|| drop(statement))).map_or(ERROR, |()| OK)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_changes(statement: *mut Statement) -> i64 {
    unsafe { statement.as_ref() }.map_or(0, |statement| statement.changes().try_into().unwrap_or(i64::MAX))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_column_count(statement: *mut Statement) -> c_int {
    unsafe { statement.as_ref() }.map_or(0, |statement| clamped(statement.names().len()))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_column_name(statement: *mut Statement, column: c_int) -> *const c_char {
    let name = || unsafe { statement.as_ref() }?.names().get(usize::try_from(column).ok()?);
    name().map_or(null(), |name| name.as_ptr())
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_column_type(statement: *mut Statement, column: c_int) -> c_int {
    unsafe { value(statement, column) }.map_or(value::NULL, Value::kind)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_column_int64(statement: *mut Statement, column: c_int) -> i64 {
    unsafe { value(statement, column) }.and_then(Value::integer).unwrap_or_default()
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_column_double(statement: *mut Statement, column: c_int) -> f64 {
    unsafe { value(statement, column) }.and_then(Value::number).unwrap_or_default()
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_column_text(statement: *mut Statement, column: c_int) -> *const c_char {
    unsafe { cordon_column_blob(statement, column) }.cast()
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_column_blob(statement: *mut Statement, column: c_int) -> *const c_void {
    unsafe { value(statement, column) }.map_or(null(), |value| value.terminated().as_ptr().cast())
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cordon_column_bytes(statement: *mut Statement, column: c_int) -> c_int {
    unsafe { value(statement, column) }.map_or(0, |value| clamped(value.bytes().len()))
}

/// Runs `call`, and leaves its failure or its panic for `cordon_errmsg`.
fn report(db: &Handle, call: impl FnOnce() -> Result<c_int>) -> c_int {
    let result = catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|_| Err(connection::panicked()));
    db.borrow_mut().note(result.as_ref().err());
    result.unwrap_or(ERROR)
}

unsafe fn with_connection(db: *mut Handle, call: impl FnOnce(&mut Connection) -> Result<()>) -> c_int {
    unsafe { db.as_ref() }.map_or(ERROR, |db| report(db, || call(&mut db.borrow_mut()).map(|()| OK)))
}

unsafe fn with_statement(
    statement: *mut Statement,
    call: impl FnOnce(&mut Statement) -> Result<c_int>,
) -> c_int {
    unsafe { statement.as_mut() }
        .map_or(ERROR, |statement| report(&statement.connection(), || call(statement)))
}

unsafe fn bind(
    statement: *mut Statement,
    parameter: c_int,
    value: impl FnOnce() -> Result<Parameter>,
) -> c_int {
    unsafe { with_statement(statement, |statement| statement.bind(parameter, value()?).map(|()| OK)) }
}

unsafe fn value<'a>(statement: *mut Statement, column: c_int) -> Option<&'a Value> {
    unsafe { statement.as_ref() }?.row().get(usize::try_from(column).ok()?)?.as_ref()
}

unsafe fn file_key(name: *const c_char, key: *const c_void, length: c_int) -> Result<Option<FileKey>> {
    if !name.is_null() && !unsafe { text(name, -1) }?.eq_ignore_ascii_case("main") {
        return Err(Error::new(SqlState::UnknownDatabase, "a file's one database is called main"));
    }
    Ok(unsafe { bytes(key.cast(), length) }.and_then(FileKey::new))
}

/// With a negative `length`, those before the first zero.
unsafe fn bytes<'a>(start: *const c_char, length: c_int) -> Option<&'a [u8]> {
    (!start.is_null()).then(|| match usize::try_from(length) {
        Ok(length) => unsafe { std::slice::from_raw_parts(start.cast(), length) },
        Err(_) => unsafe { CStr::from_ptr(start) }.to_bytes(),
    })
}

unsafe fn text<'a>(start: *const c_char, length: c_int) -> Result<&'a str> {
    let bytes = unsafe { bytes(start, length) }.ok_or_else(|| misuse("a null pointer was given for text"))?;
    str::from_utf8(bytes).map_err(|_| Error::new(SqlState::BadEncoding, "text was given that is not UTF-8"))
}

fn misuse(message: &str) -> Error {
    Error::new(SqlState::BadArgument, message).with_hint("cordon.h says what each call takes")
}

fn clamped(count: usize) -> c_int {
    count.try_into().unwrap_or(c_int::MAX)
}
