//! A level's matrix in floats, scaled to a unit diagonal, and the Gauss-Seidel sweep on it.

use super::floats::{Floats, LANES, flat_mut};
use super::numbering::{Numbering, PHASES};
use super::slices::{RowWriter, Slices};
use super::transfer::WHAT;
use crate::base::processor::vectorized;
use crate::base::team::MAX_THREADS;
use crate::base::{NONE, OutOfMemory, Team, memory};
use crate::matrix::symmetric::Sparse;

/// S A S = L + D + Lᵀ in the order of the slices, for the diagonal S of `scale`.
#[derive(Default)]
pub struct FloatMatrix {
    pub numbering: Numbering,
    /// 1 / √aᵢᵢ with no variable struck out, or 0 if that row takes no part.
    pub scale: Vec<f64>,
    pub lower: Slices,
    pub upper: Slices,
    pub diagonal: Vec<Floats>,
    pub inverse_diagonal: Vec<Floats>,
}

/// A vector of which each thread of a sweep writes its own part.
#[derive(Clone, Copy)]
struct SharedVector(*mut Floats);

// SAFETY: in a phase, no thread reads or writes what another writes.
unsafe impl Sync for SharedVector {}

impl FloatMatrix {
    /// It has no values until it is loaded.
    pub fn new(team: &Team, matrix: &Sparse) -> Result<Self, OutOfMemory> {
        let numbering = Numbering::new(matrix, team.parts(matrix.product_work() / 4))?;
        let Numbering { places, rows, .. } = &numbering;
        let mut lower_lens = memory::zeroed::<u32>(rows.len() + 1, WHAT)?;
        let mut upper_lens = memory::zeroed::<u32>(rows.len() + 1, WHAT)?;
        for (k, rows) in rows.iter().enumerate() {
            let first = (LANES * k) as u32;
            for columns in rows.iter().filter(|&&i| i != NONE).map(|&i| matrix.row(i as usize).columns) {
                let before = columns.iter().filter(|&&j| places[j as usize] < first).count() as u32;
                lower_lens[k + 1] = lower_lens[k + 1].max(before);
                upper_lens[k + 1] = upper_lens[k + 1].max(columns.len() as u32 - before);
            }
        }
        // The padding reads the slice's own elements, which no other thread writes.
        let [lower, upper] = [lower_lens, upper_lens].map(|lens| Slices::new(lens, LANES * rows.len(), |k| LANES * k));
        Ok(Self {
            scale: memory::zeroed(matrix.n(), WHAT)?,
            lower: lower?,
            upper: upper?,
            diagonal: memory::filled(rows.len(), Floats::ZERO, WHAT)?,
            inverse_diagonal: memory::filled(rows.len(), Floats::ZERO, WHAT)?,
            numbering,
        })
    }

    /// Takes all values of the `matrix`, in the rows and columns that are `live`.
    pub fn load(&mut self, team: &Team, matrix: &Sparse, is_live: &[bool]) {
        let Self { numbering, scale, lower, upper, diagonal, inverse_diagonal } = self;
        let diagonal = flat_mut(diagonal);
        for (((scale, entry), &is_live), &place) in
            scale.iter_mut().zip(matrix.diagonal()).zip(is_live).zip(&numbering.places)
        {
            *scale = if is_live { entry.sqrt().recip() } else { 0.0 };
            diagonal[place as usize] = f32::from(is_live);
        }
        flat_mut(inverse_diagonal).copy_from_slice(diagonal);
        let write =
            |i: usize, place: u32, writers: [RowWriter; 2]| write_row(matrix, numbering, scale, i, place, writers);
        Slices::fill(team, [lower, upper], &numbering.rows, write);
    }

    /// Takes row i anew, in the scale that it has.
    pub fn reload_row(&mut self, matrix: &Sparse, i: usize) {
        let Self { numbering, scale, lower, upper, diagonal, inverse_diagonal } = self;
        let place = numbering.places[i] as usize;
        let entry = (scale[i] * matrix.diagonal()[i] * scale[i]) as f32;
        flat_mut(diagonal)[place] = entry;
        flat_mut(inverse_diagonal)[place] = if entry >= f32::MIN_POSITIVE { entry.recip() } else { 0.0 };
        write_row(matrix, numbering, scale, i, place as u32, [lower.row_writer(place), upper.row_writer(place)]);
    }

    pub fn product_work(&self) -> usize {
        self.lower.product_work() + self.upper.product_work()
    }

    /// Replaces slice k of `x` and `kept` by `update(k, L x, Lᵀx)`, with the latest x. A forward sweep starts from zero.
    #[inline(always)]
    pub fn sweep<const BACKWARD: bool>(
        &self,
        team: &Team,
        [x, kept]: [&mut [Floats]; 2],
        update: impl Fn(usize, Floats, Floats) -> [Floats; 2] + Sync + Copy,
    ) {
        assert!(LANES * x.len() == self.lower.width() && kept.len() == x.len());
        let vectors = [SharedVector(x.as_mut_ptr()), SharedVector(kept.as_mut_ptr())];
        for phase in (0..PHASES).map(|step| if BACKWARD { PHASES - 1 - step } else { step }) {
            let mut parts = [const { 0..0 }; MAX_THREADS];
            let in_use = self.numbering.parts(phase).filter(|slices| !slices.is_empty());
            let count = parts.iter_mut().zip(in_use).map(|(part, slices)| *part = slices).count();
            team.each(self.product_work(), &mut parts[..count], |slices| {
                let slices = slices.clone();
                let [x, kept] = vectors;
                vectorized(
                    #[inline(always)]
                    move || {
                        for step in 0..slices.len() {
                            let k = if BACKWARD { slices.end - 1 - step } else { slices.start + step };
                            // SAFETY: the lengths are checked. Other threads write only the other parts of this phase,
                            // where these rows have no neighbours.
                            unsafe {
                                if !BACKWARD {
                                    // The padding reads it, and it may hold a NaN.
                                    *x.0.add(k) = Floats::ZERO;
                                }
                                let before = self.lower.times_shared::<BACKWARD>(k, x.0);
                                let after =
                                    if BACKWARD { self.upper.times_shared::<BACKWARD>(k, x.0) } else { Floats::ZERO };
                                [*x.0.add(k), *kept.0.add(k)] = update(k, before, after);
                            }
                        }
                    },
                );
            });
        }
    }
}

#[inline(always)]
fn write_row(matrix: &Sparse, numbering: &Numbering, scale: &[f64], i: usize, place: u32, writers: [RowWriter; 2]) {
    let [mut lower, mut upper] = writers;
    let own = scale[i];
    for (j, value) in matrix.row(i).entries() {
        let column = numbering.places[j];
        let value = own * value * scale[j];
        if column < place { lower.push(column, value) } else { upper.push(column, value) }
    }
}
