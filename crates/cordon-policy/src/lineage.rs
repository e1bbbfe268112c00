//! Which stored columns a piece of SQL reads, through any number of views.

use std::collections::BTreeSet;

use crate::{Binding, BoundColumn, Catalog, TableName};

impl Catalog {
    /// The columns of `table` behind those columns of `binding` that are `wanted`.
    ///
    /// A view's column may come from any column that the view reads, unless it is a plain copy
    /// of one. With `and_choice_of_rows`, so does all that decides which rows the view has.
    pub fn columns_behind(
        &self,
        binding: &Binding,
        wanted: impl Fn(&BoundColumn) -> bool,
        and_choice_of_rows: bool,
        table: &TableName,
    ) -> BTreeSet<String> {
        let mut pending: Vec<_> = used(binding).filter(|(_, column)| wanted(column)).collect();
        let mut reached = BTreeSet::new();
        while let Some((relation, column)) = pending.pop() {
            let view = self.relations.get(relation).and_then(|relation| relation.view());
            if let Some(view) = view.filter(|_| !reached.contains(&(relation, &column.current))) {
                let all = || view.query.tables.iter().flat_map(used);
                let is_namesake = |(_, source): &(_, &BoundColumn)| source.written == column.current;
                let takes_all = and_choice_of_rows || !view.copies.contains(&column.current);
                pending.extend(all().filter(|source| takes_all || is_namesake(source)));
            }
            reached.insert((relation, &column.current));
        }
        reached
            .into_iter()
            .filter(|(relation, _)| *relation == table)
            .map(|(_, column)| column.clone())
            .collect()
    }
}

fn used(binding: &Binding) -> impl Iterator<Item = (&TableName, &BoundColumn)> {
    binding.columns.iter().map(|column| (&binding.table, column))
}
