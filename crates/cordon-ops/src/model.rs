//! Models and WOE rules, and their form as a table: one JSON document, cut into numbered parts.
//!
//! Anyone may offer any table as a model, so reading one checks all that applying it relies on.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch, StringArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Int64Type};
use serde::{Deserialize, Serialize};

use crate::bins::bin_by_right_edges;
use crate::{Error, Result};

const FORMAT: i64 = 1;
const PART_BYTES: usize = 1 << 16;

/// A trained model or a WOE rule.
#[derive(Clone, Debug, PartialEq)]
pub struct Model(pub(crate) Document);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Document {
    pub(crate) features: Vec<String>,
    pub(crate) body: Body,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
pub(crate) enum Body {
    /// One for each feature.
    Woe(Vec<Binning>),
    Linear {
        logistic: bool,
        intercept: f64,
        weights: Vec<f64>,
    },
    Trees {
        logistic: bool,
        base: f64,
        trees: Vec<Tree>,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Binning {
    pub(crate) right_edges: Vec<f64>,
    pub(crate) woe: Vec<f64>,
    pub(crate) null_woe: Option<f64>,
}

/// The root is first, and a node's children come after it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tree(pub(crate) Vec<Node>);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
pub(crate) enum Node {
    Leaf(f64),
    Split { feature: usize, left_below: f64, left: usize, right: usize, null: usize },
}

impl Model {
    /// Reads back the rows of a model or rule that a call wrote, in any order.
    pub fn from_batches(batches: &[RecordBatch]) -> Result<Self> {
        let mut parts = Vec::new();
        for batch in batches {
            let column = |name, data_type| {
                let found = batch.column_by_name(name).and_then(|column| cast(column, &data_type).ok());
                found.ok_or(Error::DamagedModel)
            };
            for format in column("format", DataType::Int64)?.as_primitive::<Int64Type>() {
                match format {
                    Some(FORMAT) => {}
                    Some(later) if later > FORMAT => return Err(Error::NewerModel),
                    _ => return Err(Error::DamagedModel),
                }
            }
            let (numbers, texts) = (column("part", DataType::Int64)?, column("json", DataType::LargeUtf8)?);
            for (number, text) in numbers.as_primitive::<Int64Type>().iter().zip(texts.as_string::<i64>()) {
                parts.push(number.zip(text.map(String::from)).ok_or(Error::DamagedModel)?);
            }
        }
        parts.sort_unstable();
        if !parts.iter().zip(0..).all(|((number, _), expected)| *number == expected) {
            return Err(Error::DamagedModel);
        }
        let json: String = parts.into_iter().map(|(_, text)| text).collect();
        serde_json::from_str(&json).ok().filter(Document::is_sound).map(Self).ok_or(Error::DamagedModel)
    }

    pub(crate) fn fields() -> [Field; 3] {
        [("format", DataType::Int64), ("part", DataType::Int64), ("json", DataType::Utf8)]
            .map(|(name, data_type)| Field::new(name, data_type, true))
    }

    pub(crate) fn to_columns(&self) -> Result<Vec<ArrayRef>> {
        // JSON has no infinity or NaN, so such a model could not be read back.
        if !self.0.is_sound() {
            return Err(Error::overflow());
        }
        let json =
            serde_json::to_string(&self.0).map_err(|_| Error::Internal("a model cannot be written"))?;
        let mut rest = json.as_str();
        let parts = StringArray::from_iter_values(Vec::from_iter(std::iter::from_fn(|| {
            let part;
            (part, rest) = rest.split_at(rest.floor_char_boundary(PART_BYTES));
            Some(part).filter(|part| !part.is_empty())
        })));
        let numbers = Int64Array::from_iter_values((0..).zip(&parts).map(|(number, _)| number));
        Ok(vec![Arc::new(Int64Array::from_value(FORMAT, numbers.len())), Arc::new(numbers), Arc::new(parts)])
    }
}

impl Document {
    fn is_sound(&self) -> bool {
        let count = self.features.len();
        let body_is_sound = match &self.body {
            Body::Woe(binnings) => binnings.len() == count && binnings.iter().all(Binning::is_sound),
            Body::Linear { intercept, weights, .. } => {
                weights.len() == count && weights.iter().chain([intercept]).all(|weight| weight.is_finite())
            }
            Body::Trees { base, trees, .. } => {
                base.is_finite() && trees.iter().all(|tree| tree.is_sound(count))
            }
        };
        body_is_sound && count > 0 && BTreeSet::from_iter(&self.features).len() == count
    }
}

impl Binning {
    /// `None` for what binning never saw: a NULL, or any value at all.
    pub(crate) fn woe_of(&self, value: f64) -> Option<f64> {
        if value.is_nan() {
            self.null_woe
        } else {
            self.woe.get(bin_by_right_edges(&self.right_edges, value)).copied()
        }
    }

    fn is_sound(&self) -> bool {
        self.woe.len() == self.right_edges.len() && self.right_edges.is_sorted()
    }
}

impl Tree {
    /// The leaf that a row reaches, given its features by number. The tree must be sound.
    pub(crate) fn leaf(&self, value_of: impl Fn(usize) -> Option<f64>) -> f64 {
        let mut node = self.0.first();
        loop {
            node = match node {
                Some(&Node::Split { feature, left_below, left, right, null }) => {
                    let value = value_of(feature).unwrap_or(f64::NAN);
                    let present = if value < left_below { left } else { right };
                    self.0.get(if value.is_nan() { null } else { present })
                }
                Some(&Node::Leaf(weight)) => return weight,
                None => return f64::NAN,
            };
        }
    }

    /// Children that only lie ahead are what makes every walk end.
    pub(crate) fn is_sound(&self, features: usize) -> bool {
        let node_is_sound = |(index, node): (usize, &Node)| match *node {
            Node::Leaf(weight) => weight.is_finite(),
            Node::Split { feature, left_below, left, right, null } => {
                let ahead = index + 1..self.0.len();
                feature < features
                    && left_below.is_finite()
                    && [left, right, null].iter().all(|to| ahead.contains(to))
            }
        };
        !self.0.is_empty() && self.0.iter().enumerate().all(node_is_sound)
    }
}

/// The probability that these log-odds stand for.
pub(crate) fn sigmoid(log_odds: f64) -> f64 {
    1.0 / (1.0 + (-log_odds).exp())
}

pub(crate) fn log_odds(probability: f64) -> f64 {
    (probability / (1.0 - probability)).ln()
}
