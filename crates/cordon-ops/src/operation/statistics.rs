//! `table_statistics`. It holds the numeric features, since exact quartiles need all their values.

use arrow::array::RecordBatch;
use rayon::prelude::*;

use crate::bins::quantiles;
use crate::numbers::{Accept, Held, is_numeric};
use crate::planner::Planner;
use crate::report::{Cell, Heading, ratio, type_name};
use crate::run::Context;
use crate::{Call, Result};

pub(crate) fn plan(planner: &mut Planner<'_>) -> Result<()> {
    for feature in planner.features(|_| true)? {
        planner.read(0, "features", &feature)?;
    }
    planner.report(&[
        Heading::Texts("feature datatype"),
        Heading::Counts("total_count count null_count"),
        Heading::Figures(
            "na_ratio min max mean var std sem skew kurtosis q1 q2 q3 moment_2 moment_3 moment_4 \
             central_moment_2 central_moment_3 central_moment_4 sum sum_2 sum_3 sum_4",
        ),
    ]);
    Ok(())
}

pub(crate) fn run(call: &Call, context: &mut Context<'_>) -> Result<Option<RecordBatch>> {
    let fields = call.input(0)?.fields();
    let numeric = fields.iter().filter(|field| is_numeric(field.data_type()));
    let wanted: Vec<_> = numeric.map(|field| (field.name().as_str(), Accept::NumbersAndNull)).collect();
    // Each thread works on a copy of one feature.
    let at_once = rayon::current_num_threads().min(wanted.len());
    let mut nulls = vec![0; fields.len()];
    let held = Held::read(context, &wanted, at_once * size_of::<f64>(), |batch| {
        nulls
            .iter_mut()
            .zip(batch.columns())
            .for_each(|(nulls, column)| *nulls += column.logical_null_count());
        Ok(())
    })?;

    let mut summaries = Vec::new();
    while summaries.len() < wanted.len() {
        context.advance("features", summaries.len(), Some(wanted.len()))?;
        let next = summaries.len()..wanted.len().min(summaries.len() + at_once);
        for index in next.clone() {
            // A feature that is mostly NULL describes only the few rows in which it is not.
            context.coverage.require_parts(held.column(index).map(|value| (!value.is_nan()).then_some(0)))?;
        }
        summaries.par_extend(next.into_par_iter().map(|index| summarise(held.present(index))));
    }

    let mut summaries = summaries.into_iter();
    let rows = fields.iter().zip(nulls).map(|(field, nulls)| {
        let summary = if is_numeric(field.data_type()) { summaries.next() } else { None };
        let (count, figures) = summary.unwrap_or((held.rows - nulls, Vec::new()));
        let mut row = vec![Cell::Text(field.name().into()), Cell::Text(type_name(field.data_type()))];
        row.extend([held.rows, count, held.rows - count].map(Cell::Count));
        row.push(Cell::Figure(ratio(held.rows - count, held.rows)));
        row.extend(figures.into_iter().map(Cell::Figure));
        row
    });
    context.report(&rows.collect::<Vec<_>>())
}

/// The count, and the figures from `min` on.
fn summarise(mut values: Vec<f64>) -> (usize, Vec<f64>) {
    let [min, q1, q2, q3, max] = *quantiles(&mut values, 4) else { return (0, Vec::new()) };
    let n = values.len() as f64;
    let [sum, sum_2, sum_3, sum_4] = sums_of_powers(&values, 0.0);
    // The correction takes out the rounding of the sum, and makes a constant column's mean exact.
    let rough = (sum / n).max(min).min(max);
    let mean = rough + values.iter().map(|value| value - rough).sum::<f64>() / n;
    let [_, m2, m3, m4] = sums_of_powers(&values, mean).map(|sum| sum / n);
    let var = m2 * n / (n - 1.0);
    let skew = (n * (n - 1.0)).sqrt() / (n - 2.0) * m3 / m2.powf(1.5);
    let kurtosis = (n - 1.0) / ((n - 2.0) * (n - 3.0)) * ((n + 1.0) * (m4 / (m2 * m2) - 3.0) + 6.0);
    let shape = [min, max, mean, var, var.sqrt(), (var / n).sqrt(), skew, kurtosis, q1, q2, q3];
    let powers = [sum_2 / n, sum_3 / n, sum_4 / n, m2, m3, m4, sum, sum_2, sum_3, sum_4];
    (values.len(), shape.into_iter().chain(powers).collect())
}

fn sums_of_powers(values: &[f64], centre: f64) -> [f64; 4] {
    values.iter().map(|value| value - centre).fold([0.0; 4], |[first, second, third, fourth], x| {
        let square = x * x;
        [first + x, second + square, third + square * x, fourth + square * square]
    })
}
