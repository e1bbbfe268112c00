//! Means and centred products of columns, in one pass and in memory that does not grow with the rows.

use crate::Result;
use crate::algebra::Products;
use crate::numbers::{BLOCK_ROWS, Block, Wanted};
use crate::run::Context;

/// This, its normalised form, the eigenvectors and faer's working space.
const MATRICES: usize = 8;

pub(crate) struct Moments {
    pub(crate) rows: usize,
    pub(crate) products: Products,
    /// The first row. Measuring from it keeps a constant column exactly constant.
    origin: Vec<f64>,
    mean_from_origin: Vec<f64>,
}

impl Moments {
    pub(crate) fn read(context: &mut Context<'_>, wanted: &Wanted<'_>) -> Result<Self> {
        let size = wanted.len();
        context.reserve(Products::bytes(size, MATRICES))?;
        let mut moments = Self {
            rows: 0,
            products: Products::zero(size),
            origin: Vec::new(),
            mean_from_origin: vec![0.0; size],
        };
        let mut centred = Vec::with_capacity(size * (BLOCK_ROWS + 1));
        while let Some(batch) = context.next(0)? {
            Block::split(&batch, wanted)?.iter().for_each(|block| moments.add(block, &mut centred));
        }
        Ok(moments)
    }

    pub(crate) fn means(&self) -> Vec<f64> {
        self.origin.iter().zip(&self.mean_from_origin).map(|(origin, mean)| origin + mean).collect()
    }

    /// Centres the block on its own mean. One more row then accounts for the distance between that
    /// and the mean so far, which is the update of Chan, Golub and LeVeque.
    fn add(&mut self, block: &Block, centred: &mut Vec<f64>) {
        if self.rows == 0 {
            self.origin = block.columns.iter().filter_map(|column| column.first()).copied().collect();
        }
        let (before, added) = (self.rows as f64, block.rows as f64);
        let share = added / (before + added);
        centred.clear();
        for ((column, origin), mean) in block.columns.iter().zip(&self.origin).zip(&mut self.mean_from_origin)
        {
            let own_mean = column.iter().map(|value| value - origin).sum::<f64>() / added;
            centred.extend(column.iter().map(|value| value - origin - own_mean));
            centred.push((own_mean - *mean) * (before * share).sqrt());
            *mean += (own_mean - *mean) * share;
        }
        self.products.add_columns(centred);
        self.rows += block.rows;
    }
}
