//! The linear algebra, on faer: products of columns, and symmetric systems that may be singular.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par, Side};

use crate::{Error, Result};

/// Below this share of the largest, an eigenvalue is rounding error.
const NEGLIGIBLE_EIGENVALUE: f64 = 1e-12;
/// A column with a larger squared weight than this in such an eigenvector depends on the others.
const NEGLIGIBLE_WEIGHT: f64 = 1e-14;

/// With several running sums, which the compiler can keep in vector registers.
pub(crate) fn dot(left: &[f64], right: &[f64]) -> f64 {
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<8>(), right.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (left, right) in left.iter().zip(right) {
        sums.iter_mut().zip(left).zip(right).for_each(|((sum, left), right)| *sum += left * right);
    }
    sums.iter().sum::<f64>() + left_rest.iter().zip(right_rest).map(|(left, right)| left * right).sum::<f64>()
}

pub(crate) fn add_to(sums: &mut [f64], terms: &[f64]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
}

/// A positive semi-definite matrix: the sums of products of some columns. It has at least one.
#[derive(Clone)]
pub(crate) struct Products {
    size: usize,
    cells: Vec<f64>,
}

impl Products {
    pub(crate) fn zero(size: usize) -> Self {
        Self { size, cells: vec![0.0; size * size] }
    }

    /// What `copies` of this size take.
    pub(crate) fn bytes(size: usize, copies: usize) -> usize {
        size.saturating_mul(size).saturating_mul(copies * size_of::<f64>())
    }

    /// Adds the products of `columns`, which lie one after another.
    pub(crate) fn add_columns(&mut self, columns: &[f64]) {
        let columns = MatRef::from_column_major_slice(columns, columns.len() / self.size, self.size);
        let sums = MatMut::from_column_major_slice_mut(&mut self.cells, self.size, self.size);
        matmul(sums, Accum::Add, columns.transpose(), columns, 1.0, Par::Seq);
    }

    pub(crate) fn add(&mut self, other: &Self) {
        add_to(&mut self.cells, &other.cells);
    }

    /// Adds `amount` to the first `count` cells of the diagonal.
    pub(crate) fn add_ridge(&mut self, amount: f64, count: usize) {
        self.cells.iter_mut().step_by(self.size + 1).take(count).for_each(|cell| *cell += amount);
    }

    /// The products of all columns but the last, and their products with the last.
    pub(crate) fn split_last(&self) -> (Self, Vec<f64>) {
        let size = self.size - 1;
        let rows = self.rows().take(size).filter_map(<[f64]>::split_last);
        let cells = rows.clone().flat_map(|(_, others)| others).copied().collect();
        (Self { size, cells }, rows.map(|(last, _)| *last).collect())
    }

    pub(crate) fn rows(&self) -> std::slice::ChunksExact<'_, f64> {
        self.cells.chunks_exact(self.size)
    }

    /// The matrix scaled to ones on its diagonal, and each column's factor: 0 for a column of zeros.
    pub(crate) fn normalised(&self) -> Result<(Self, Vec<f64>)> {
        if !self.cells.iter().all(|cell| cell.is_finite()) {
            return Err(Error::overflow());
        }
        let diagonal = self.cells.iter().step_by(self.size + 1);
        let scales: Vec<_> =
            diagonal.map(|&cell| if cell > 0.0 { cell.sqrt().recip() } else { 0.0 }).collect();
        // In one order for a cell and its mirror image, so that they round alike.
        let scaled = |cell: f64, down: f64, across: f64| cell * down.min(across) * down.max(across);
        let cells = self.rows().zip(&scales).flat_map(|(row, down)| {
            row.iter().zip(&scales).map(move |(cell, across)| scaled(*cell, *down, *across))
        });
        Ok((Self { size: self.size, cells: cells.collect() }, scales))
    }

    /// A solution `x` of `self * x = target`, which stays small where columns depend on each other.
    pub(crate) fn solve(&self, target: &[f64]) -> Result<Vec<f64>> {
        let (normalised, scales) = self.normalised()?;
        let scaled =
            |vector: &[f64]| vector.iter().zip(&scales).map(|(x, scale)| x * scale).collect::<Vec<_>>();
        let target = scaled(target);
        let mut solution = vec![0.0; self.size];
        for (value, vector) in normalised.eigenpairs()? {
            let length = value.map_or(0.0, |value| dot(&vector, &target) / value);
            solution.iter_mut().zip(vector).for_each(|(sum, part)| *sum += length * part);
        }
        Some(scaled(&solution)).filter(|all| all.iter().all(|x| x.is_finite())).ok_or_else(Error::overflow)
    }

    /// The diagonal of the inverse, with NaN for each column that the others determine.
    pub(crate) fn inverse_diagonal(&self) -> Result<Vec<f64>> {
        let mut diagonal = vec![0.0; self.size];
        for (value, vector) in self.eigenpairs()? {
            for (sum, part) in diagonal.iter_mut().zip(vector) {
                match value {
                    Some(value) => *sum += part * part / value,
                    None if part * part > NEGLIGIBLE_WEIGHT => *sum = f64::NAN,
                    None => {}
                }
            }
        }
        Ok(diagonal)
    }

    /// Each eigenvalue, unless it is negligible, with its eigenvector.
    fn eigenpairs(&self) -> Result<Vec<(Option<f64>, Vec<f64>)>> {
        let matrix = MatRef::from_column_major_slice(&self.cells, self.size, self.size);
        let eigen = matrix
            .self_adjoint_eigen(Side::Lower)
            .map_err(|_| Error::Internal("no eigenvalues were found"))?;
        let values = eigen.S().column_vector();
        let floor = NEGLIGIBLE_EIGENVALUE * values.iter().copied().fold(1.0, f64::max);
        let pairs = values.iter().zip(eigen.U().col_iter());
        Ok(pairs
            .map(|(&value, vector)| ((value > floor).then_some(value), vector.iter().copied().collect()))
            .collect())
    }
}
