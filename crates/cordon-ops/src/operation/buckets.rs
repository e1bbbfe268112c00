//! What both evaluations share: labelled scores, counted by bucket.

use crate::bins::{Bins, Spacing};
use crate::numbers::{Accept, Held};
use crate::planner::Planner;
use crate::run::Context;
use crate::{Arguments, Error, Result};

/// A sorted copy of the row, and a point of the ROC curve before and after thinning.
const BYTES_PER_ROW: usize = 64;

pub(super) struct Scores(Held);

#[derive(Clone)]
pub(super) struct Bucket {
    pub(super) rows: usize,
    pub(super) positive: usize,
    pub(super) score_sum: f64,
    /// NaN while it is empty, as is `highest`.
    pub(super) lowest: f64,
    pub(super) highest: f64,
}

impl Scores {
    pub(super) fn plan(planner: &mut Planner<'_>) -> Result<()> {
        planner.read_numbers("label", &planner.arguments.names("label"))?;
        planner.read_numbers("score", &planner.arguments.names("score"))
    }

    pub(super) fn read(arguments: &Arguments, context: &mut Context<'_>) -> Result<Self> {
        let wanted =
            [(arguments.text("score")?, Accept::Numbers), (arguments.text("label")?, Accept::ZeroAndOne)];
        Held::read(context, &wanted, BYTES_PER_ROW, |_| Ok(())).map(Self)
    }

    /// Each row's score, and whether it is positive.
    pub(super) fn rows(&self) -> impl Iterator<Item = (f64, bool)> {
        self.0.column(0).zip(self.0.column(1).map(|label| label == 1.0))
    }

    /// Ascending buckets, none of which is too small to be shown.
    pub(super) fn buckets(
        &self,
        spacing: Spacing,
        bucket_of: fn(&Bins, f64) -> usize,
        arguments: &Arguments,
        context: &Context<'_>,
    ) -> Result<(Bins, Vec<Bucket>)> {
        if self.0.rows == 0 {
            return Err(Error::no_rows());
        }
        let bins = Bins::over(self.0.present(0), spacing, arguments.count("bucket_num")?)?;
        context.coverage.require_parts(self.rows().map(|(score, _)| Some(bucket_of(&bins, score))))?;
        let empty = Bucket { rows: 0, positive: 0, score_sum: 0.0, lowest: f64::NAN, highest: f64::NAN };
        let mut buckets = vec![empty; bins.len()];
        for (score, is_positive) in self.rows() {
            let bucket =
                buckets.get_mut(bucket_of(&bins, score)).ok_or(Error::Internal("a score has no bucket"))?;
            bucket.rows += 1;
            bucket.positive += usize::from(is_positive);
            bucket.score_sum += score;
            (bucket.lowest, bucket.highest) = (bucket.lowest.min(score), bucket.highest.max(score));
        }
        let minimum = arguments.count("min_item_cnt_per_bucket")?;
        if buckets.iter().any(|bucket| (1..minimum).contains(&bucket.rows)) {
            let problem =
                format!("a bucket has fewer rows than min_item_cnt_per_bucket, {minimum}; lower bucket_num");
            return Err(Error::Data(problem));
        }
        Ok((bins, buckets))
    }
}

impl Bucket {
    pub(super) fn mean_score(&self) -> f64 {
        self.score_sum / self.rows as f64
    }
}
