//! `pearsonr` and `vif`, which stream, and both come from the correlation matrix.

use arrow::array::RecordBatch;

use crate::algebra::Products;
use crate::moments::Moments;
use crate::numbers::{Accept, each, is_numeric};
use crate::planner::Planner;
use crate::report::{Cell, Heading};
use crate::run::Context;
use crate::{Call, Result};

/// A report's row of two names and a figure, first as cells and then in Arrow, without the names.
const PEARSON_ROW_BYTES: usize = 160;

pub(crate) fn plan_pearson(planner: &mut Planner<'_>) -> Result<()> {
    planner.report(&[Heading::Texts("feature other"), Heading::Figures("correlation")]);
    read_features(planner)
}

pub(crate) fn plan_vif(planner: &mut Planner<'_>) -> Result<()> {
    planner.report(&[Heading::Texts("feature"), Heading::Figures("vif")]);
    read_features(planner)
}

pub(crate) fn run_pearson(call: &Call, context: &mut Context<'_>) -> Result<Option<RecordBatch>> {
    let features = call.arguments.names("features");
    context.reserve(
        features.len() * features.iter().map(|name| PEARSON_ROW_BYTES + 2 * name.len()).sum::<usize>(),
    )?;
    let (correlations, scales) = correlations(context, &features)?;
    let named = || features.iter().zip(&scales);
    let mut rows = Vec::new();
    for ((feature, scale), cells) in named().zip(correlations.rows()) {
        for ((other, other_scale), cell) in named().zip(cells) {
            let correlation = match (*scale > 0.0 && *other_scale > 0.0, feature == other) {
                (false, _) => f64::NAN,
                (true, true) => 1.0,
                (true, false) => cell.clamp(-1.0, 1.0),
            };
            rows.push(vec![Cell::Text(feature.into()), Cell::Text(other.into()), Cell::Figure(correlation)]);
        }
    }
    context.report(&rows)
}

pub(crate) fn run_vif(call: &Call, context: &mut Context<'_>) -> Result<Option<RecordBatch>> {
    let features = call.arguments.names("features");
    let factors = correlations(context, &features)?.0.inverse_diagonal()?;
    let rows = features
        .iter()
        .zip(factors)
        .map(|(feature, vif)| vec![Cell::Text(feature.into()), Cell::Figure(vif)]);
    context.report(&rows.collect::<Vec<_>>())
}

fn read_features(planner: &mut Planner<'_>) -> Result<()> {
    let features = planner.features(is_numeric)?;
    planner.read_numbers("features", &features)
}

/// The matrix, and a scale for each feature that is 0 if the feature is constant.
fn correlations(context: &mut Context<'_>, features: &[String]) -> Result<(Products, Vec<f64>)> {
    Moments::read(context, &each(features, Accept::Numbers))?.products.normalised()
}
