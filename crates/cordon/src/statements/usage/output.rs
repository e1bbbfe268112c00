//! The tables that a call makes: the caller's own, or derived ones with their lineage.

use std::collections::BTreeMap;
use std::sync::Arc;

use cordon_ops::{Output, OutputKind};
use cordon_policy::usage::{Ancestor, Decision, Derivation};
use cordon_policy::{ADMIN, TableName};
use futures::TryStreamExt;
use futures::future::try_join_all;

use super::input::Batches;
use super::judge::Draft;
use crate::Result;
use crate::statements::Context;
use crate::statements::table::create_for;
use crate::statements::tokens::Name;
use crate::statements::write::{Incoming, load};

/// The outputs of a call, made and still empty.
pub(super) struct Outputs<'a> {
    tables: Vec<(TableName, &'a Output)>,
    /// The caller's, or for derived tables, which take no role's rows, a superuser's.
    writer: Context,
}

impl Draft {
    fn derives(&self) -> bool {
        self.reads().any(|(input, _)| input.is_restricted || input.is_derived())
    }

    /// Where each output would be. Refuses if the caller could not make one there.
    pub(super) fn places(&self, context: &mut Context) -> Result<Vec<TableName>> {
        let mut places = Vec::new();
        for output in self.call.outputs() {
            let name = Name::from_text(&output.name)?;
            let place = if self.derives() { context.placed(&name) } else { context.place_for(&name) }?;
            context.is_free(&place, false)?;
            places.push(place);
        }
        Ok(places)
    }

    pub(super) fn create_outputs(&self, context: &mut Context) -> Result<Outputs<'_>> {
        let tables: Vec<_> = self.places(context)?.into_iter().zip(self.call.outputs()).collect();
        for (name, output) in &tables {
            context.is_free(name, false)?;
            create_for(name, &output.schema, context)?;
            if self.derives() {
                let derivation = self.derivation(output, context.role());
                context.edit_relation(name, |table| {
                    (table.owner, table.derivation) = (ADMIN.into(), Some(derivation))
                })?;
            }
        }
        let catalog =
            if self.derives() { Arc::new(context.catalog.as_admin()) } else { context.catalog.clone() };
        Ok(Outputs { tables, writer: Context { catalog, ..context.clone() } })
    }

    fn derivation(&self, output: &Output, maker: &str) -> Derivation {
        let mut derivation = Derivation {
            maker: maker.into(),
            operation: self.call.signature().name.into(),
            is_model: output.kind != OutputKind::Table,
            ancestors: Vec::new(),
            is_export_requested: false,
        };
        for (index, (input, read)) in self.reads().enumerate() {
            // For each of the output's columns, those of this input that went into it.
            let sources = output.schema.fields().iter().zip(&output.lineage).map(|(field, lineage)| {
                let own =
                    lineage.columns.iter().filter(|(input, _)| *input == index).map(|(_, column)| column);
                let of_model = read.iter().filter(|_| lineage.from_model && index == self.inputs.len());
                (field.name(), own.chain(of_model).collect::<Vec<_>>())
            });
            let sources: BTreeMap<_, _> = sources.collect();
            let is_copied = |column: &String| {
                let is_prediction =
                    self.call.parameters().get("pred_name").is_some_and(|name| name == column);
                !derivation.is_model
                    && !is_prediction
                    && sources.get(column).is_some_and(|from| from.contains(&column))
            };
            let ancestors = input.ancestors.iter().map(|ancestor| Ancestor {
                columns: sources
                    .iter()
                    .map(|(name, from)| ((*name).clone(), ancestor.behind(from.iter().copied())))
                    .collect(),
                entity: ancestor.entity.clone().filter(|(_, column)| is_copied(column)),
                export: Decision::Pending,
                ..ancestor.clone()
            });
            ancestors
                .collect::<Vec<_>>()
                .into_iter()
                .for_each(|ancestor| derivation.add(ancestor, index == self.inputs.len()));
        }
        derivation
    }
}

impl Outputs<'_> {
    /// Takes the rows of each, which may depend on the others being read meanwhile.
    pub(super) async fn fill(&self, rows: Vec<Batches>) -> Result<()> {
        let tables = self.tables.iter().zip(rows);
        let loads = tables.map(|((name, output), rows)| {
            load(&self.writer, name, &output.schema, rows.map_ok(Incoming::from))
        });
        try_join_all(loads.collect::<Vec<_>>()).await.map(drop)
    }
}
