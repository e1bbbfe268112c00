//! `lr_train`: ridge regression in closed form, which streams, or logistic regression, which does not.

use arrow::array::RecordBatch;

use super::logistic;
use crate::algebra::dot;
use crate::model::{Body, Document};
use crate::moments::Moments;
use crate::numbers::{Accept, Wanted, each};
use crate::planner::Planner;
use crate::run::Context;
use crate::{Call, Error, Model, Result};

pub(crate) fn plan(planner: &mut Planner<'_>) -> Result<()> {
    planner.train()
}

pub(crate) fn run(call: &Call, context: &mut Context<'_>) -> Result<Option<RecordBatch>> {
    let arguments = &call.arguments;
    let features = arguments.names("features");
    let logistic = arguments.text("reg_type")? == "logistic";
    let mut wanted = each(&features, Accept::Numbers);
    wanted.push((arguments.text("label")?, if logistic { Accept::ZeroAndOne } else { Accept::Numbers }));
    let (intercept, weights) = if logistic {
        logistic::fit(context, &wanted, arguments)?
    } else {
        fit_ridge(context, &wanted, arguments.number("l2_norm")?)?
    };
    context
        .write_model(&Model(Document { features, body: Body::Linear { logistic, intercept, weights } }))?;
    Ok(None)
}

/// The intercept and the weights. The label is the last of `wanted`.
fn fit_ridge(context: &mut Context<'_>, wanted: &Wanted<'_>, penalty: f64) -> Result<(f64, Vec<f64>)> {
    let moments = Moments::read(context, wanted)?;
    let mut means = moments.means();
    let label_mean = means.pop().ok_or_else(Error::no_rows)?;
    let (mut products, with_label) = moments.products.split_last();
    products.add_ridge(penalty, means.len());
    let weights = products.solve(&with_label)?;
    Ok((label_mean - dot(&weights, &means), weights))
}
