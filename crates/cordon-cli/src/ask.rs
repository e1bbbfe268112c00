//! What the commands ask a session for their own use.

use cordon::Session;
use cordon::arrow::array::AsArray;
use cordon_policy::TableName;

/// The tables and views that the session's role may use.
pub(crate) async fn tables(session: &mut Session) -> cordon::Result<Vec<TableName>> {
    let (schemas, names) = (texts(session, "SHOW TABLES", 0).await?, texts(session, "SHOW TABLES", 1).await?);
    Ok(schemas.into_iter().zip(names).map(|(schema, name)| TableName::new(schema, name)).collect())
}

/// One text column of a statement's result, with nothing for NULL.
pub(crate) async fn texts(session: &mut Session, sql: &str, column: usize) -> cordon::Result<Vec<String>> {
    let rows = session.execute(sql, &[]).await?.collect_all().await?;
    let values = rows.columns().get(column).and_then(|values| values.as_string_opt::<i32>());
    Ok(values.into_iter().flatten().map(|text| text.unwrap_or_default().into()).collect())
}
