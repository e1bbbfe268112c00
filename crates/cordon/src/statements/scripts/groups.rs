//! The scripts for marker groups. A group exists for as long as it has a member.

use cordon_policy::marker::GROUPS_TABLE;
use datafusion::arrow::array::RecordBatch;

use super::Administration;
use crate::Result;
use crate::catalog::MarkerTable;

impl Administration<'_> {
    pub(super) async fn add_to_groups(&mut self, user: &str, groups: &[String]) -> Result<()> {
        let MarkerTable { table, key, value } = self.table(GROUPS_TABLE).await?;
        for group in groups {
            self.remove_from_groups(user, std::slice::from_ref(group)).await?;
            self.run(
                &format!("INSERT INTO {table} ({key}, {value}) VALUES ($1, $2)"),
                [user.into(), group.as_str().into()],
            )
            .await?;
        }
        self.note_unknown_user(user);
        Ok(())
    }

    pub(super) async fn remove_from_groups(&mut self, user: &str, groups: &[String]) -> Result<()> {
        let Some(MarkerTable { table, key, value }) = self.find(GROUPS_TABLE)? else { return Ok(()) };
        let delete =
            format!("DELETE FROM {table} WHERE CAST({key} AS TEXT) = $1 AND CAST({value} AS TEXT) = $2");
        for group in groups {
            self.run(&delete, [user.into(), group.as_str().into()]).await?;
        }
        Ok(())
    }

    pub(super) async fn list_groups(&self) -> Result<RecordBatch> {
        let entries = self.entries(GROUPS_TABLE)?;
        let columns = "v AS exa_group, count(DISTINCT k) AS number_of_members";
        self.query(&format!("SELECT {columns} FROM {entries} GROUP BY v ORDER BY v"), []).await
    }

    pub(super) async fn list_user_groups(&self, user: &str) -> Result<RecordBatch> {
        let entries = self.entries(GROUPS_TABLE)?;
        self.query(
            &format!("SELECT DISTINCT v AS exa_group FROM {entries} WHERE k = $1 ORDER BY 1"),
            [user.into()],
        )
        .await
    }
}
