//! Weight of evidence: `woe_binning` makes a rule, and `woe_substitution` streams a table through one.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Float64Array, RecordBatch, StringArray};
use arrow::compute::{CastOptions, cast, cast_with_options};
use arrow::datatypes::{DataType, Field};

use crate::bins::{Bins, Spacing};
use crate::keys::{Keys, value_type};
use crate::model::{Binning, Body, Document};
use crate::numbers::{Accept, Held, each, is_numeric, numbers, require_both_classes};
use crate::planner::Planner;
use crate::report::{Cell, Heading, type_name};
use crate::run::{Context, column};
use crate::{Call, Error, Model, OutputKind, Result};

pub(crate) fn plan_binning(planner: &mut Planner<'_>) -> Result<()> {
    let features = planner.features(is_numeric)?;
    planner.read_numbers("features", &features)?;
    let label = planner.arguments.text("label")?.to_owned();
    let label = planner.read(0, "label", &label)?;
    positive_label(planner.arguments.text("positive_label")?, label.data_type())?;
    planner.report(&[Heading::Texts("feature"), Heading::Figures("iv")]);
    planner.make_model(OutputKind::Rule)
}

pub(crate) fn run_binning(call: &Call, context: &mut Context<'_>) -> Result<Option<RecordBatch>> {
    let arguments = &call.arguments;
    let (features, label) = (arguments.names("features"), arguments.text("label")?);
    let label_type = value_type(call.input(0)?.field_with_name(label)?.data_type());
    let positive = positive_label(arguments.text("positive_label")?, label_type)?;
    let positive = positive.iter().next().flatten();
    let mut is_positive = Vec::new();
    let spare = size_of::<f64>() + size_of::<usize>() + size_of::<bool>();
    let held = Held::read(context, &each(&features, Accept::NumbersAndNull), spare, |batch| {
        if is_numeric(label_type) {
            // NaN is missing here as everywhere else, and must not pass for a class.
            numbers(batch, label, Accept::Numbers)?;
        }
        for key in Keys::of(&[cast(column(batch, label)?, label_type)?])?.iter() {
            let is_null = || Error::Data(format!("column {label:?} holds NULL; fill or remove those rows"));
            is_positive.push(Some(key.ok_or_else(is_null)?) == positive);
        }
        Ok(())
    })?;
    require_both_classes(is_positive.iter().filter(|is| **is).count(), held.rows, label)?;

    let by_quantile = arguments.text("binning_method")? == "quantile";
    let spacing = if by_quantile { Spacing::EqualFrequency } else { Spacing::EqualWidth };
    let (mut binnings, mut rows) = (Vec::new(), Vec::new());
    for (index, feature) in features.iter().enumerate() {
        context.advance("features", index, Some(features.len()))?;
        let bins = Bins::over(held.present(index), spacing, arguments.count("bin_num")?)?;
        let bin_of = |value: f64| if value.is_nan() { bins.len() } else { bins.closed_right(value) };
        let bin_of_row: Vec<_> = held.column(index).map(bin_of).collect();
        context.coverage.require_parts(bin_of_row.iter().copied().map(Some))?;
        let (binning, information_value) = weigh(&bins, &bin_of_row, &is_positive);
        binnings.push(binning);
        rows.push(vec![Cell::Text(feature.into()), Cell::Figure(information_value)]);
    }
    context.write_model(&Model(Document { features: features.clone(), body: Body::Woe(binnings) }))?;
    context.report(&rows)
}

pub(crate) fn plan_substitution(planner: &mut Planner<'_>) -> Result<()> {
    let Document { features, body: Body::Woe(_) } = &planner.model()?.0 else {
        return Err(Error::argument("rule", "that is a model; give a rule that woe_binning made"));
    };
    let mut columns = planner.copy("input", &planner.columns(0))?;
    planner.read_numbers("rule", features)?;
    for (field, lineage) in columns.iter_mut().filter(|(field, _)| features.contains(field.name())) {
        *field = Field::new(field.name(), DataType::Float64, true);
        lineage.from_model = true;
    }
    planner.make_table("output", columns)
}

pub(crate) fn run_substitution(call: &Call, context: &mut Context<'_>) -> Result<Option<RecordBatch>> {
    let Document { features, body: Body::Woe(binnings) } = &call.model()?.0 else {
        return Err(Error::DamagedModel);
    };
    while let Some(batch) = context.next(0)? {
        let columns = batch.schema_ref().fields().iter().zip(batch.columns()).map(|(field, column)| {
            let Some((feature, binning)) =
                features.iter().zip(binnings).find(|(name, _)| *name == field.name())
            else {
                return Ok(column.clone());
            };
            let values = numbers(&batch, feature, Accept::NumbersAndNull)?;
            Ok(Arc::new(Float64Array::from_iter(values.iter().map(|value| binning.woe_of(*value))))
                as ArrayRef)
        });
        context.write(0, columns.collect::<Result<_>>()?)?;
    }
    Ok(None)
}

/// The parameter as one value of the label's type.
fn positive_label(text: &str, label_type: &DataType) -> Result<Keys> {
    let (text, label_type) = (StringArray::from(vec![text]), value_type(label_type));
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    // Even a strict cast rounds a decimal, which would make another class the positive one.
    let finely = |value: &dyn Array| cast(value, &DataType::Decimal256(76, 38)).ok();
    let is_exact = |value: &ArrayRef| !label_type.is_decimal() || finely(value) == finely(&text);
    let value = cast_with_options(&text, label_type, &strict).ok().filter(is_exact).ok_or_else(|| {
        let problem = format!("give a value of the label's type, {}", type_name(label_type));
        Error::argument("positive_label", problem)
    })?;
    Keys::of(&[value])
}

/// One feature's rule and information value. The bin after the last is that of NULL.
fn weigh(bins: &Bins, bin_of_row: &[usize], is_positive: &[bool]) -> (Binning, f64) {
    let mut counts = vec![(0.0, 0.0); bins.len() + 1];
    for (bin, is_positive) in bin_of_row.iter().zip(is_positive) {
        if let Some((positive, negative)) = counts.get_mut(*bin) {
            *(if *is_positive { positive } else { negative }) += 1.0;
        }
    }
    counts.pop_if(|of_null| *of_null == (0.0, 0.0));
    // Half a row in place of none keeps every logarithm finite.
    let counts =
        counts.iter().map(|&(positive, negative): &(f64, f64)| (positive.max(0.5), negative.max(0.5)));
    let (positives, negatives) = counts.clone().fold((0.0, 0.0), |all, bin| (all.0 + bin.0, all.1 + bin.1));
    let shares = counts.map(|(positive, negative)| (positive / positives, negative / negatives));
    let mut woe: Vec<_> = shares.clone().map(|(positive, negative)| (positive / negative).ln()).collect();
    let information_value =
        shares.zip(&woe).map(|((positive, negative), woe)| (positive - negative) * woe).sum();
    let null_woe = woe.split_off(bins.len()).pop();
    (Binning { right_edges: bins.right_edges().to_vec(), woe, null_woe }, information_value)
}
