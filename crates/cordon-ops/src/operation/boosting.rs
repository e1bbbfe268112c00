//! `xgb_train`: gradient boosted trees, each grown by forust.
//!
//! The rounds are driven from here, so that they can report progress and be cancelled. Each tree is
//! copied into Cordon's own form, so forust never meets a stored model.

use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow::array::RecordBatch;
use forust_ml::Matrix;
use forust_ml::binning::bin_matrix;
use forust_ml::constraints::ConstraintMap;
use forust_ml::gradientbooster::GrowPolicy;
use forust_ml::sampler::SampleMethod;
use forust_ml::splitter::MissingImputerSplitter;
use rayon::prelude::*;

use crate::model::{Body, Document, Node, Tree, log_odds, sigmoid};
use crate::numbers::{Accept, Held, each, require_both_classes};
use crate::planner::Planner;
use crate::random::Random;
use crate::run::Context;
use crate::{Arguments, Call, Error, Model, Result};

/// What stands in for `tree_method => 'exact'`. It is exact up to this many distinct values.
const EXACT_BINS: u16 = 1024;
/// forust squares sums of gradients in 32-bit floats.
const MAX_GRADIENT_SUM: f64 = 1e18;
/// Keeps a leaf from being empty, or its weight from dividing by zero.
const MIN_CURVATURE: f32 = 1e-6;
const PARALLEL_FROM_CELLS: usize = 100_000;
/// Labels, margins, gradients and lists of rows.
const BYTES_PER_ROW: usize = 80;
const FORUST_FAILED: Error = Error::Internal("a tree could not be grown");

pub(crate) fn plan(planner: &mut Planner<'_>) -> Result<()> {
    match planner.arguments.text("booster")? {
        "gbtree" => planner.train(),
        other => Err(Error::Unsupported(format!("the booster '{other}' is not supported; use 'gbtree'"))),
    }
}

pub(crate) fn run(call: &Call, context: &mut Context<'_>) -> Result<Option<RecordBatch>> {
    let arguments = &call.arguments;
    let (features, label) = (arguments.names("features"), arguments.text("label")?);
    let logistic = arguments.text("objective")? == "binary:logistic";
    let mut wanted = each(&features, Accept::NumbersAndNull);
    wanted.push((label, if logistic { Accept::ZeroAndOne } else { Accept::Numbers }));
    // Each value is copied into one matrix and given a bin, and each thread sorts one feature.
    let sorting = rayon::current_num_threads().min(features.len()) * 3 * size_of::<f64>();
    let spare = features.len() * (size_of::<f64>() + size_of::<u16>()) + sorting + BYTES_PER_ROW;
    let held = Held::read(context, &wanted, spare, |_| Ok(()))?;

    let labels: Vec<_> = held.column(features.len()).collect();
    if logistic {
        require_both_classes(labels.iter().filter(|label| **label == 1.0).count(), held.rows, label)?;
    } else if labels.is_empty() {
        return Err(Error::no_rows());
    } else if labels.iter().map(|label| label.abs()).sum::<f64>() > MAX_GRADIENT_SUM {
        return Err(Error::overflow());
    }
    let mut values = Vec::with_capacity(held.rows * features.len());
    for index in 0..features.len() {
        // forust's last bin ends below the largest float.
        held.column(index)
            .for_each(|value| values.push(if value == f64::MAX { value.next_down() } else { value }));
    }
    drop(held);

    let base = arguments.number("base_score")?;
    let base = if logistic { log_odds(base) } else { base };
    let trees = Training { arguments, values: &values, labels: &labels, logistic }.boost(base, context)?;
    context.write_model(&Model(Document { features, body: Body::Trees { logistic, base, trees } }))?;
    Ok(None)
}

struct Training<'a> {
    arguments: &'a Arguments,
    /// One feature after another.
    values: &'a [f64],
    /// At least one.
    labels: &'a [f64],
    logistic: bool,
}

impl Training<'_> {
    fn boost(&self, base: f64, context: &mut Context<'_>) -> Result<Vec<Tree>> {
        let arguments = self.arguments;
        let (rows, features) = (self.labels.len(), self.values.len() / self.labels.len());
        let is_parallel = self.values.len() >= PARALLEL_FROM_CELLS;
        let is_exact = arguments.text("tree_method")? == "exact";
        let bins = if is_exact { EXACT_BINS } else { arguments.integer("max_bin")? as u16 };
        let raw = Matrix::new(self.values, rows, features);
        let binned = contain(|| bin_matrix(&raw, &vec![1.0; rows], bins, f64::NAN, is_parallel))?;
        let binned = binned.map_err(|_| FORUST_FAILED)?;
        let matrix = Matrix::new(&binned.binned_data, rows, features);

        let depth = arguments.count("max_depth")?;
        let leaves = Some(arguments.count("max_leaves")?).filter(|leaves| *leaves > 0).unwrap_or(usize::MAX);
        // Every node of the widest level has a histogram of every feature.
        context.reserve(leaves.min(rows).min(1 << depth) * binned.cuts.data.len() * 2 * size_of::<f32>())?;
        let splitter = self.splitter()?;
        let subsample = arguments.number("subsample")?;
        let sampling = if subsample < 1.0 { SampleMethod::Random } else { SampleMethod::None };
        let per_tree = ((features as f64 * arguments.number("colsample_bytree")?) as usize).max(1);
        let mut random = Random::new(arguments.integer("seed")?);

        let rounds = arguments.count("num_boost_round")?;
        let (mut margins, mut trees) = (vec![base; rows], Vec::new());
        for round in 0..rounds {
            context.advance("trees", round, Some(rounds))?;
            let sample: Vec<_> =
                (0..rows).filter(|_| subsample == 1.0 || random.fraction() < subsample).collect();
            let chosen = random.choose(per_tree, features).enumerate();
            let columns: Vec<_> =
                chosen.filter_map(|(index, is_chosen)| is_chosen.then_some(index)).collect();
            if sample.is_empty() {
                continue;
            }
            let (slopes, curvatures) = self.derivatives(&margins);
            let mut grown = forust_ml::tree::Tree::new();
            contain(|| {
                let (cuts, order) = (&binned.cuts, &GrowPolicy::DepthWise);
                grown.fit(
                    &matrix,
                    sample,
                    &columns,
                    cuts,
                    &slopes,
                    &curvatures,
                    &splitter,
                    leaves,
                    depth,
                    is_parallel,
                    &sampling,
                    order,
                )
            })?;
            let tree =
                Some(own_form(&grown)).filter(|tree| tree.is_sound(features)).ok_or_else(Error::overflow)?;
            // Once as nodes, and twice more as JSON.
            context.reserve(5 * size_of_val(tree.0.as_slice()))?;
            margins.par_iter_mut().enumerate().with_min_len(PARALLEL_FROM_CELLS / 8).for_each(
                |(row, margin)| {
                    *margin += tree.leaf(|feature| self.values.get(feature * rows + row).copied());
                },
            );
            trees.push(tree);
        }
        Ok(trees)
    }

    fn splitter(&self) -> Result<MissingImputerSplitter> {
        let number = |name| self.arguments.number(name).map(|number| number as f32);
        Ok(MissingImputerSplitter {
            l1: number("alpha")?,
            l2: number("lambda")?,
            max_delta_step: 0.0,
            gamma: number("gamma")?,
            min_leaf_weight: number("min_child_weight")?.max(MIN_CURVATURE),
            learning_rate: number("learning_rate")?,
            allow_missing_splits: true,
            constraints_map: ConstraintMap::new(),
        })
    }

    /// The first and second derivative of each row's loss.
    fn derivatives(&self, margins: &[f64]) -> (Vec<f32>, Vec<f32>) {
        let of_row = |(margin, label): (&f64, &f64)| {
            if !self.logistic {
                return ((margin - label) as f32, 1.0);
            }
            let probability = sigmoid(*margin);
            ((probability - label) as f32, (probability * (1.0 - probability)).max(1e-16) as f32)
        };
        margins.par_iter().zip(self.labels).with_min_len(PARALLEL_FROM_CELLS / 8).map(of_row).unzip()
    }
}

fn own_form(tree: &forust_ml::tree::Tree) -> Tree {
    let nodes = tree.nodes.iter().map(|node| {
        if node.is_leaf {
            return Node::Leaf(node.weight_value.into());
        }
        let (left, right, null) = (node.left_child, node.right_child, node.missing_node);
        Node::Split { feature: node.split_feature, left_below: node.split_value, left, right, null }
    });
    Tree(nodes.collect())
}

/// forust asserts and indexes freely, and one call's data must not bring a server down.
fn contain<T>(work: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|_| FORUST_FAILED)
}
