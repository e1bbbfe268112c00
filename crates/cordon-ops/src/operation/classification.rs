//! `biclassification_eval`: a summary, a report by bucket, or the head of the ROC curve.

use arrow::array::RecordBatch;
use rayon::prelude::*;

use super::buckets::{Bucket, Scores};
use crate::bins::{Bins, Spacing};
use crate::planner::Planner;
use crate::report::{Cell, Heading, ratio};
use crate::run::Context;
use crate::{Call, Error, Result};

const HEAD_FALSE_POSITIVE_RATES: [f64; 6] = [0.001, 0.005, 0.01, 0.05, 0.1, 0.2];

type Rows = Vec<Vec<Cell<'static>>>;

pub(crate) fn plan(planner: &mut Planner<'_>) -> Result<()> {
    let headings: &[Heading] = match planner.arguments.text("report")? {
        "summary" => &[Heading::Counts("total positive negative"), Heading::Figures("auc ks f1_score")],
        "head" => &[Heading::Figures("threshold fpr precision recall")],
        _ => &[
            Heading::Figures("start_value end_value"),
            Heading::Counts("positive negative total"),
            Heading::Figures(
                "distribution_of_positive distribution_of_negative avg_score precision recall \
                 false_positive_rate f1_score lift cumulative_percent_of_positive \
                 cumulative_percent_of_negative total_cumulative_percent ks",
            ),
        ],
    };
    planner.report(headings);
    Scores::plan(planner)
}

pub(crate) fn run(call: &Call, context: &mut Context<'_>) -> Result<Option<RecordBatch>> {
    let arguments = &call.arguments;
    let scores = Scores::read(arguments, context)?;
    let by_bucket = |spacing| -> Result<Rows> {
        Ok(bucket_rows(&scores.buckets(spacing, Bins::closed_left, arguments, context)?.1))
    };
    let rows = match arguments.text("report")? {
        "summary" => summary(&curve(&scores)),
        "head" => head(&scores, context)?,
        "equal_range" => by_bucket(Spacing::EqualWidth)?,
        _ => by_bucket(Spacing::EqualFrequency)?,
    };
    context.report(&rows)
}

/// The rows that are called positive at some threshold, by their real class.
#[derive(Clone, Copy)]
struct Called {
    threshold: f64,
    positive: usize,
    negative: usize,
}

impl Called {
    const NONE: Self = Self { threshold: f64::INFINITY, positive: 0, negative: 0 };

    fn and(self, threshold: f64, positive: usize, rows: usize) -> Self {
        Self { threshold, positive: self.positive + positive, negative: self.negative + rows - positive }
    }

    fn rows(self) -> usize {
        self.positive + self.negative
    }

    fn precision(self) -> f64 {
        ratio(self.positive, self.rows())
    }

    fn recall(self, all: Self) -> f64 {
        ratio(self.positive, all.positive)
    }

    fn false_positive_rate(self, all: Self) -> f64 {
        ratio(self.negative, all.negative)
    }

    fn ks(self, all: Self) -> f64 {
        self.recall(all) - self.false_positive_rate(all)
    }

    fn f1(self, all: Self) -> f64 {
        ratio(2 * self.positive, self.rows() + all.positive)
    }
}

/// The ROC curve: the point that calls nothing positive, then one for each score, highest first.
fn curve(scores: &Scores) -> Vec<Called> {
    let mut rows: Vec<_> = scores.rows().collect();
    rows.par_sort_unstable_by(|left, right| right.0.total_cmp(&left.0));
    let (mut curve, mut called) = (vec![Called::NONE], Called::NONE);
    let mut rows = rows.into_iter().peekable();
    while let Some((score, is_positive)) = rows.next() {
        called = called.and(score, is_positive.into(), 1);
        if rows.peek().is_none_or(|(next, _)| *next != score) {
            curve.push(called);
        }
    }
    curve
}

fn summary(curve: &[Called]) -> Rows {
    let all = curve.last().copied().unwrap_or(Called::NONE);
    let trapezium = |[from, to]: &[Called; 2]| {
        (to.negative - from.negative) as f64 * (from.positive + to.positive) as f64 / 2.0
    };
    let auc = curve.array_windows().map(trapezium).sum::<f64>() / (all.positive as f64 * all.negative as f64);
    let ks = curve.iter().map(|called| called.ks(all)).fold(f64::NAN, f64::max);
    let at_half = curve.iter().rfind(|called| called.threshold >= 0.5).unwrap_or(&Called::NONE);
    let counts = [all.rows(), all.positive, all.negative].map(Cell::Count);
    vec![[counts, [auc, ks, at_half.f1(all)].map(Cell::Figure)].concat()]
}

fn head(scores: &Scores, context: &Context<'_>) -> Result<Rows> {
    let curve = curve(scores);
    let all = curve.last().copied().filter(|all| all.negative > 0).ok_or_else(|| {
        Error::Data(
            "the input has no negative rows, so it has no false positive rate; use another report".into(),
        )
    })?;
    // As scikit-learn does, drop each point between two equal steps, but never the highest score.
    let step = |from: &Called, to: &Called| (to.positive - from.positive, to.negative - from.negative);
    let corners =
        curve.array_windows().skip(1).filter(|[before, at, after]| step(before, at) != step(at, after));
    let thinned: Vec<_> = curve.iter().take(2).chain(corners.map(|[_, at, _]| at)).chain([&all]).collect();
    let nearest = HEAD_FALSE_POSITIVE_RATES.map(|target| {
        let distance = |called: &Called| (called.false_positive_rate(all) - target).abs();
        thinned
            .iter()
            .min_by(|left, right| distance(left).total_cmp(&distance(right)))
            .map_or(all, |found| **found)
    });
    // Subtracting one row of the report from the next describes the scores between them.
    let slice_of = |score: f64| nearest.iter().filter(|called| called.threshold > score).count();
    context.coverage.require_parts(scores.rows().map(|(score, _)| Some(slice_of(score))))?;
    let figures = |at: &Called| [at.threshold, at.false_positive_rate(all), at.precision(), at.recall(all)];
    Ok(nearest.iter().map(|at| figures(at).map(Cell::Figure).to_vec()).collect())
}

fn bucket_rows(ascending: &[Bucket]) -> Rows {
    let with = |called: Called, bucket: &Bucket| called.and(bucket.lowest, bucket.positive, bucket.rows);
    let all = ascending.iter().fold(Called::NONE, with);
    let mut called = Called::NONE;
    let row = |bucket: &Bucket| {
        let own = with(Called::NONE, bucket);
        called = with(called, bucket);
        let (precision, recall, false_rate) =
            (called.precision(), called.recall(all), called.false_positive_rate(all));
        let mut row = vec![Cell::Figure(bucket.lowest), Cell::Figure(bucket.highest)];
        row.extend([own.positive, own.negative, own.rows()].map(Cell::Count));
        row.extend([own.recall(all), own.false_positive_rate(all), bucket.mean_score()].map(Cell::Figure));
        row.extend(
            [precision, recall, false_rate, called.f1(all), precision / all.precision()].map(Cell::Figure),
        );
        row.extend([recall, false_rate, ratio(called.rows(), all.rows()), called.ks(all)].map(Cell::Figure));
        row
    };
    ascending.iter().rev().map(row).collect()
}
