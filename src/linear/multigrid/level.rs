//! One level of a hierarchy in doubles, from which the floats are made.

use bqp_kernel::tolerances::SINGULAR_PIVOT;

use super::aggregation::Coarsening;
use super::transfer::{Transfer, WHAT};
use crate::base::{OutOfMemory, memory};
use crate::matrix::symmetric::Sparse;

/// A coarse point that moves a floating piece almost rigidly has little curvature, and its step carries the piece far along the null
/// space. With this fraction of the diagonal entries that it stands for, it goes at most 300 times as far as it has to.
const LEAST_SHARE: f64 = 1e-5;

/// What a point stands for on the finest level.
#[derive(Clone, Copy, Default)]
pub struct Mass {
    /// Its part of vᵀD v, for a smooth v.
    pub total: f64,
    /// The largest term of that, about.
    pub largest: f64,
}

/// The way from one level's matrix to the next coarser one.
pub struct Level {
    /// Which points take part.
    pub is_live: Vec<bool>,
    /// Marks the rows whose contribution to the coarse matrix is out of date.
    pub stale_rows: Vec<bool>,
    /// The point at the centre of each aggregate.
    pub roots: Vec<u32>,
    pub interpolation: Transfer,
    pub restriction: Transfer,
    pub coarse: Sparse,
    /// A coarse diagonal entry under this fraction of the terms that cancelled in it belongs to a null vector.
    pub null_shares: Vec<f32>,
}

pub fn has_curvature(diagonal: f64) -> bool {
    diagonal > f64::MIN_POSITIVE
}

impl Level {
    /// `masses` gets those of the coarse points.
    pub fn new(
        diagonal: &[f64],
        is_live: Vec<bool>,
        Coarsening { roots, interpolation }: Coarsening,
        masses: &mut Vec<Mass>,
    ) -> Result<Self, OutOfMemory> {
        let restriction = interpolation.transposed()?;
        for (i, mass) in masses.iter_mut().enumerate() {
            mass.total *= interpolation.row(i).iter().map(|entry| f64::from(entry.weight)).sum::<f64>();
        }
        let mut coarse_masses = memory::filled(roots.len(), Mass::default(), WHAT)?;
        let mut null_shares = memory::zeroed(roots.len(), WHAT)?;
        for (k, (mass, null_share)) in coarse_masses.iter_mut().zip(&mut null_shares).enumerate() {
            let mut uncancelled = 0.0;
            for (i, weight) in restriction.row(k).iter().map(|entry| (entry.column as usize, f64::from(entry.weight))) {
                mass.total += weight * masses[i].total;
                mass.largest = mass.largest.max(weight * weight * masses[i].largest);
                uncancelled += weight * weight * diagonal[i];
            }
            let least = f64::max(SINGULAR_PIVOT * mass.total, LEAST_SHARE * mass.largest.max(uncancelled));
            *null_share = (least / uncancelled) as f32;
        }
        *masses = coarse_masses;
        let stale_rows = memory::zeroed(is_live.len(), WHAT)?;
        Ok(Self { is_live, stale_rows, roots, interpolation, restriction, coarse: Sparse::default(), null_shares })
    }

    /// Lets point i take part or not, and marks the rows that this affects.
    pub fn admit(&mut self, matrix: &Sparse, i: usize, is_free: bool) {
        let is_live = is_free && has_curvature(matrix.diagonal()[i]);
        if std::mem::replace(&mut self.is_live[i], is_live) != is_live {
            self.stale_rows[i] = true;
            matrix.row(i).columns.iter().for_each(|&j| self.stale_rows[j as usize] = true);
        }
    }
}
