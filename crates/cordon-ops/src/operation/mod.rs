//! The operations. Each has a function that plans it and one that runs it, which the signature names.

pub(crate) mod bias;
pub(crate) mod boosting;
mod buckets;
pub(crate) mod classification;
pub(crate) mod correlation;
pub(crate) mod filter;
mod logistic;
pub(crate) mod predict;
pub(crate) mod psi;
pub(crate) mod regression;
pub(crate) mod split;
pub(crate) mod statistics;
pub(crate) mod woe;
