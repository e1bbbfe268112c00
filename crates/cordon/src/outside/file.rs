//! The filters and masks of a rule file. Its privileges and hidden columns are the `Reader`'s business.

use std::collections::HashMap;

use async_trait::async_trait;
use cordon_policy::quote_name;
use cordon_policy::rule_file::{Environment, TableRule};
use datafusion::arrow::datatypes::Fields;

use super::{add_mask, trino_expression};
use crate::catalog::{RoleCatalog, catalog_name};
use crate::{AccessControl, Error, Identity, QueryContext, Result, SqlState, TableName, ViewExpression};

pub(super) struct FileRules(pub(super) RoleCatalog);

#[async_trait]
impl AccessControl for FileRules {
    async fn row_filters(
        &self,
        identity: &Identity,
        _: &QueryContext,
        table: &TableName,
    ) -> Result<Vec<ViewExpression>> {
        let rules = self.0.reader_as(identity)?.file_rules(&catalog_name(table));
        let filters = rules.into_iter().filter_map(|rule| {
            Some(expression("filter", rule, rule.filter.as_ref()?, rule.filter_environment.as_ref()))
        });
        Ok(filters.collect())
    }

    async fn column_masks(
        &self,
        identity: &Identity,
        _: &QueryContext,
        table: &TableName,
        columns: &Fields,
    ) -> Result<HashMap<String, ViewExpression>> {
        let (name, mut masks) = (catalog_name(table), HashMap::new());
        for rule in self.0.reader_as(identity)?.file_rules(&name) {
            if misspelt_column(rule, columns).is_some() {
                let message =
                    format!("rule {} of the rule file names a column that {name} lacks", rule.number);
                return Err(
                    Error::new(SqlState::InvalidRule, message).with_hint("cordon check --rules tells which")
                );
            }
            for column in columns {
                if let Some(about) = rule.column(column.name())
                    && let Some(mask) = &about.mask
                {
                    add_mask(
                        &mut masks,
                        column.name(),
                        expression("mask", rule, mask, about.mask_environment.as_ref()),
                    );
                }
            }
        }
        Ok(masks)
    }
}

/// A column that `rule` names for this very table, and that is not among its `columns`.
pub(crate) fn misspelt_column(rule: &TableRule, columns: &Fields) -> Option<String> {
    rule.misspelt_column(columns.iter().map(|column| column.name().as_str()))
        .map(|name| quote_name(name).into())
}

fn expression(kind: &str, rule: &TableRule, sql: &str, environment: Option<&Environment>) -> ViewExpression {
    let identity = environment.and_then(|environment| environment.user.clone());
    trino_expression(sql, &format!("the {kind} of file rule {}", rule.number), identity)
}
