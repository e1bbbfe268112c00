//! Logistic regression by Newton's method, which reaches the optimum however the features are scaled.
//!
//! The coefficients are the weights and then the intercept, for features measured from their means.

use rayon::prelude::*;

use crate::algebra::{Products, add_to, dot};
use crate::model::log_odds;
use crate::numbers::{Block, Held, Wanted, require_both_classes};
use crate::run::Context;
use crate::{Arguments, Error, Result};

/// The rows are summed in this many shares whatever the number of threads, so the result is repeatable.
const SHARES: usize = 16;
/// A large table is first fitted on one block in this many, which saves most passes over all of it.
const SAMPLE_STEP: usize = 16;
const SAMPLE_FROM_ROWS: usize = 100_000;
const SAMPLE_ITERATIONS: usize = 20;
/// Changes of the loss below this share of it are rounding error.
const NOISE: f64 = 1e-12;
const MAX_HALVINGS: i32 = 50;

/// The intercept and the weights. The label is the last of `wanted`.
pub(super) fn fit(
    context: &mut Context<'_>,
    wanted: &Wanted<'_>,
    arguments: &Arguments,
) -> Result<(f64, Vec<f64>)> {
    context.reserve(Products::bytes(wanted.len(), SHARES + 8))?;
    let held = Held::read(context, wanted, 0, |_| Ok(()))?;
    let features = wanted.len() - 1;
    let positive = held.column(features).filter(|label| *label == 1.0).count();
    require_both_classes(positive, held.rows, arguments.text("label")?)?;

    let (means, reaches): (Vec<_>, Vec<_>) =
        (0..features).into_par_iter().map(|index| extent(&held, index)).unzip();
    let (penalty, tolerance) = (arguments.number("l2_norm")?, arguments.number("tol")?);
    let whole = Problem { blocks: &held.blocks, means: &means, reaches: &reaches, penalty, tolerance };
    let rate = positive as f64 / held.rows as f64;
    let flat = [vec![0.0; features], vec![log_odds(rate)]].concat();
    let mut start = None;
    if held.rows >= SAMPLE_FROM_ROWS {
        let blocks: Vec<_> = held.blocks.iter().step_by(SAMPLE_STEP).cloned().collect();
        let sample = Problem { blocks: &blocks, penalty: penalty / SAMPLE_STEP as f64, ..whole };
        let (guess, _) = sample.descend(sample.at(flat.clone()), SAMPLE_ITERATIONS, context)?;
        // The sample of a sorted table can mislead.
        let flat_loss = -(rate * rate.ln() + (1.0 - rate) * (1.0 - rate).ln()) * held.rows as f64;
        start = Some(whole.at(guess)).filter(|point| point.loss < flat_loss);
    }
    let start = start.unwrap_or_else(|| whole.at(flat));
    let (mut weights, has_converged) = whole.descend(start, arguments.count("max_iter")?, context)?;
    if !has_converged {
        context.notices.push("training stopped before it converged; raise max_iter or l2_norm".into());
    }
    let intercept = weights.pop().ok_or(Error::Internal("a model has no intercept"))?;
    Ok((intercept - dot(&weights, &means), weights))
}

/// A feature's mean, which is exact if it is constant, and its farthest distance from that.
fn extent(held: &Held, index: usize) -> (f64, f64) {
    let (sum, low, high) = held.column(index).fold((0.0, f64::MAX, f64::MIN), |(sum, low, high), value| {
        (sum + value, if value < low { value } else { low }, if value > high { value } else { high })
    });
    let mean = (sum / held.rows as f64).max(low).min(high);
    (mean, (high - mean).max(mean - low))
}

#[derive(Clone, Copy)]
struct Problem<'a> {
    blocks: &'a [Block],
    means: &'a [f64],
    reaches: &'a [f64],
    penalty: f64,
    tolerance: f64,
}

/// The loss and its derivatives at some coefficients.
struct Point {
    coefficients: Vec<f64>,
    loss: f64,
    gradient: Vec<f64>,
    hessian: Products,
}

impl Problem<'_> {
    /// The best coefficients found, and whether they are the optimum.
    fn descend(
        &self,
        mut point: Point,
        iterations: usize,
        context: &mut Context<'_>,
    ) -> Result<(Vec<f64>, bool)> {
        'newton: for iteration in 0..iterations {
            let step = point.hessian.solve(&point.gradient)?;
            let moved =
                |length: f64| point.coefficients.iter().zip(&step).map(|(at, by)| at - length * by).collect();
            let (gain, noise) = (dot(&point.gradient, &step), NOISE * (1.0 + point.loss));
            let mut shifts =
                step.iter().zip(self.reaches.iter().chain([&1.0])).map(|(by, reach)| (by * reach).abs());
            // Separable classes without a penalty have no optimum, but the gain still dwindles.
            if shifts.all(|shift| shift <= self.tolerance) || gain <= noise {
                return Ok((moved(1.0), true));
            }
            for length in (0..MAX_HALVINGS).map(|halvings| 0.5f64.powi(halvings)) {
                context.advance("iterations", iteration, None)?;
                let next = self.at(moved(length));
                if next.loss <= point.loss - 1e-4 * length * gain + noise {
                    point = next;
                    continue 'newton;
                }
            }
            break;
        }
        Ok((point.coefficients, false))
    }

    fn at(&self, coefficients: Vec<f64>) -> Point {
        let size = coefficients.len();
        let zero = || Point {
            coefficients: coefficients.clone(),
            loss: 0.0,
            gradient: vec![0.0; size],
            hessian: Products::zero(size),
        };
        let shares = self.blocks.par_chunks(self.blocks.len().div_ceil(SHARES).max(1)).map(|blocks| {
            let (mut share, mut scratch) = (zero(), Vec::new());
            blocks.iter().for_each(|block| self.add_block(block, &mut share, &mut scratch));
            share
        });
        let mut point = zero();
        for share in shares.collect::<Vec<_>>() {
            point.loss += share.loss;
            add_to(&mut point.gradient, &share.gradient);
            point.hessian.add(&share.hessian);
        }
        for (slope, weight) in point.gradient.iter_mut().zip(&coefficients).take(self.means.len()) {
            point.loss += self.penalty * weight * weight / 2.0;
            *slope += self.penalty * weight;
        }
        point.hessian.add_ridge(self.penalty, self.means.len());
        point
    }

    fn add_block(&self, block: &Block, point: &mut Point, design: &mut Vec<f64>) {
        let Some((labels, features)) = block.columns.split_last() else { return };
        design.clear();
        for (column, mean) in features.iter().zip(self.means) {
            design.extend(column.iter().map(|value| value - mean));
        }
        design.extend(std::iter::repeat_n(1.0, block.rows));
        let mut margins = vec![0.0; block.rows];
        for (column, weight) in design.chunks_exact(block.rows).zip(&point.coefficients) {
            margins.iter_mut().zip(column).for_each(|(margin, value)| *margin += weight * value);
        }
        let (residuals, root_curvatures): (Vec<_>, Vec<_>) =
            Iterator::unzip(margins.iter().zip(labels.iter()).map(|(&margin, &label)| {
                // Written in terms of the smaller odds, which cannot overflow.
                let odds = (-margin.abs()).exp();
                let likelier = 1.0 / (1.0 + odds);
                point.loss += odds.ln_1p() + (margin.max(0.0) - margin * label);
                (if margin < 0.0 { odds * likelier } else { likelier } - label, odds.sqrt() * likelier)
            }));
        for (column, slope) in design.chunks_exact_mut(block.rows).zip(&mut point.gradient) {
            *slope += dot(column, &residuals);
            column.iter_mut().zip(&root_curvatures).for_each(|(value, root)| *value *= root);
        }
        point.hessian.add_columns(design);
    }
}
