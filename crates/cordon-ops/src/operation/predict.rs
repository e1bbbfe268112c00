//! `lr_predict` and `xgb_predict`, which stream.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, RecordBatch};
use arrow::datatypes::{DataType, Field};
use rayon::prelude::*;

use crate::model::{Body, Document, sigmoid};
use crate::numbers::{Accept, Block, each};
use crate::planner::Planner;
use crate::run::{Context, column};
use crate::{Call, Error, Lineage, Result};

pub(crate) fn plan_linear(planner: &mut Planner<'_>) -> Result<()> {
    match planner.model()?.0.body {
        Body::Linear { .. } => plan(planner),
        Body::Trees { .. } | Body::Woe(_) => Err(Error::argument("model", "give a model that lr_train made")),
    }
}

pub(crate) fn plan_trees(planner: &mut Planner<'_>) -> Result<()> {
    match planner.model()?.0.body {
        Body::Trees { .. } => plan(planner),
        Body::Linear { .. } | Body::Woe(_) => {
            Err(Error::argument("model", "give a model that xgb_train made"))
        }
    }
}

fn plan(planner: &mut Planner<'_>) -> Result<()> {
    let features = &planner.model()?.0.features;
    planner.read_numbers("model", features)?;
    let prediction = Field::new(planner.arguments.text("pred_name")?, DataType::Float64, true);
    let mut columns = vec![(prediction, Lineage { from_model: true, ..Lineage::of(0, features) })];
    columns.extend(planner.copy("keep", &planner.arguments.names("keep"))?);
    planner.make_table("output", columns)
}

pub(crate) fn run(call: &Call, context: &mut Context<'_>) -> Result<Option<RecordBatch>> {
    let Document { features, body } = &call.model()?.0;
    let (wanted, keep) = (each(features, Accept::NumbersAndNull), call.arguments.names("keep"));
    while let Some(batch) = context.next(0)? {
        let blocks = Block::split(&batch, &wanted)?;
        let predictions: Vec<_> =
            blocks.par_iter().map(|block| predict(body, block)).collect::<Result<_>>()?;
        let predictions = Float64Array::from_iter(predictions.into_iter().flatten().map(rounded));
        let mut columns: Vec<ArrayRef> = vec![Arc::new(predictions)];
        for name in &keep {
            columns.push(column(&batch, name)?.clone());
        }
        context.write(0, columns)?;
    }
    Ok(None)
}

fn predict(body: &Body, block: &Block) -> Result<Vec<f64>> {
    let (logistic, margins) = match body {
        Body::Linear { logistic, intercept, weights } => {
            let mut margins = vec![*intercept; block.rows];
            for (column, weight) in block.columns.iter().zip(weights) {
                margins.iter_mut().zip(column.iter()).for_each(|(margin, value)| *margin += weight * value);
            }
            (logistic, margins)
        }
        Body::Trees { logistic, base, trees } => {
            let mut margins = vec![*base; block.rows];
            for tree in trees {
                for (row, margin) in margins.iter_mut().enumerate() {
                    *margin += tree.leaf(|feature| block.columns.get(feature)?.get(row).copied());
                }
            }
            (logistic, margins)
        }
        Body::Woe(_) => return Err(Error::DamagedModel),
    };
    Ok(if *logistic { margins.into_iter().map(sigmoid).collect() } else { margins })
}

/// To six decimals. A linear model has no prediction for a row with a NULL feature.
fn rounded(prediction: f64) -> Option<f64> {
    let rounded = (prediction * 1e6).round_ties_even() / 1e6;
    [rounded, prediction].into_iter().find(|value| value.is_finite())
}
