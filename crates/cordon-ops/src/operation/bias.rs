//! `prediction_bias_eval`: how far the mean score is from the mean label, by bucket.

use arrow::array::RecordBatch;

use super::buckets::Scores;
use crate::bins::{Bins, Spacing};
use crate::planner::Planner;
use crate::report::{Cell, Heading, ratio};
use crate::run::Context;
use crate::{Call, Result};

pub(crate) fn plan(planner: &mut Planner<'_>) -> Result<()> {
    planner.report(&[
        Heading::Texts("interval"),
        Heading::Figures("left_endpoint"),
        Heading::Flags("left_closed"),
        Heading::Figures("right_endpoint"),
        Heading::Flags("right_closed is_na"),
        Heading::Figures("avg_prediction avg_label bias"),
    ]);
    Scores::plan(planner)
}

pub(crate) fn run(call: &Call, context: &mut Context<'_>) -> Result<Option<RecordBatch>> {
    let arguments = &call.arguments;
    let by_width = arguments.text("bucket_method")? == "equal_width";
    let spacing = if by_width { Spacing::EqualWidth } else { Spacing::EqualFrequency };
    let (bins, buckets) =
        Scores::read(arguments, context)?.buckets(spacing, Bins::closed_right, arguments, context)?;
    let rows = buckets.iter().zip(bins.edges()).zip(bins.right_edges()).map(|((bucket, left), right)| {
        let (prediction, label) = (bucket.mean_score(), ratio(bucket.positive, bucket.rows));
        // The first bucket of equal frequency starts at the lowest score, and holds it.
        let is_left_closed = bucket.lowest == *left;
        let bracket = if is_left_closed { '[' } else { '(' };
        vec![
            Cell::Text(format!("{bracket}{left}, {right}]").into()),
            Cell::Figure(*left),
            Cell::Flag(is_left_closed),
            Cell::Figure(*right),
            Cell::Flag(true),
            Cell::Flag(bucket.rows == 0),
            Cell::Figure(prediction),
            Cell::Figure(label),
            Cell::Figure((prediction - label).abs()),
        ]
    });
    context.report(&rows.collect::<Vec<_>>())
}
