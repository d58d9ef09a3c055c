//! L D Lᵀ for a narrow band. Leaving out variables never widens a band, so a face needs no analysis.

use super::{Face, FaceSolver, Ridge};
use crate::base::{Context, Flow, NONE, OutOfMemory, memory};
use crate::hessian::Sparse;

const WHAT: &str = "the band factor";
/// Beyond this width supernodes are faster.
pub const MAX_BANDWIDTH: usize = 8;

pub struct Band {
    /// The bandwidth, rounded up to one that has a kernel.
    width: usize,
    /// For each free variable, its multipliers of the `width` before it, nearest first.
    multipliers: Vec<f64>,
    inverse_pivots: Vec<f64>,
    free: Vec<u32>,
    places: Vec<u32>,
    ridge: Ridge,
    is_current: bool,
}

macro_rules! for_width {
    ($band:ident.$method:ident $arguments:tt) => {
        match $band.width {
            1 => $band.$method::<1> $arguments,
            2 => $band.$method::<2> $arguments,
            4 => $band.$method::<4> $arguments,
            _ => $band.$method::<MAX_BANDWIDTH> $arguments,
        }
    };
}

impl Band {
    pub fn new(n: usize, bandwidth: usize) -> Result<Self, OutOfMemory> {
        let width = bandwidth.next_power_of_two();
        Ok(Self {
            width,
            multipliers: memory::zeroed(n * width, WHAT)?,
            inverse_pivots: memory::zeroed(n, WHAT)?,
            free: memory::with_capacity(n, WHAT)?,
            places: memory::zeroed(n, WHAT)?,
            ridge: Ridge::default(),
            is_current: false,
        })
    }

    fn factorize<const W: usize>(&mut self, h: &Sparse, face: Face, ridge: Ridge) -> bool {
        let rows = self.multipliers.as_chunks_mut::<W>().0;
        // The multipliers and inverse pivots of the last W rows, nearest first.
        let (mut recent_rows, mut recent_inverses) = ([[0.0; W]; W], [0.0; W]);
        for (place, &i) in face.free.iter().enumerate() {
            let i = i as usize;
            let mut entries = [0.0; W];
            for (j, value) in h.lower(i).entries() {
                if self.places[j] != NONE {
                    entries[place - self.places[j] as usize - 1] = value;
                }
            }
            let (mut row, mut pivot) = ([0.0; W], h.diagonal()[i] + face.addition(i, ridge));
            for near in (0..W).rev() {
                for far in near + 1..W {
                    entries[near] -= entries[far] * recent_rows[near][far - near - 1];
                }
                row[near] = entries[near] * recent_inverses[near];
                pivot -= entries[near] * row[near];
            }
            if pivot.is_nan() || pivot <= ridge.least_pivot() * face.scale[i] {
                return false;
            }
            (rows[place], self.inverse_pivots[place]) = (row, 1.0 / pivot);
            (recent_rows, recent_inverses) = (shifted_in(row, recent_rows), shifted_in(1.0 / pivot, recent_inverses));
        }
        true
    }

    fn substitute<const W: usize>(&self, r: &[f64], y: &mut [f64]) {
        let rows = self.free.iter().zip(self.multipliers.as_chunks::<W>().0).zip(&self.inverse_pivots);
        let mut recent = [0.0; W];
        for ((&i, row), inverse) in rows.clone() {
            let value = (0..W).rev().fold(r[i as usize], |value, k| value - row[k] * recent[k]);
            (y[i as usize], recent) = (value * inverse, shifted_in(value, recent));
        }
        // What the rows done so far owe to the next W.
        let mut owed = [0.0; W];
        for ((&i, row), _) in rows.rev() {
            let value = y[i as usize] - owed[0];
            y[i as usize] = value;
            owed = std::array::from_fn(|k| owed.get(k + 1).map_or(row[k] * value, |earlier| earlier + row[k] * value));
        }
    }
}

#[inline(always)]
fn shifted_in<T: Copy, const W: usize>(first: T, others: [T; W]) -> [T; W] {
    std::array::from_fn(|k| if k == 0 { first } else { others[k - 1] })
}

impl FaceSolver for Band {
    fn prepare(&mut self, context: &Context, h: &Sparse, face: Face) -> Flow<bool> {
        let was_current = std::mem::take(&mut self.is_current) && self.ridge.suits(face);
        let is_same_face = self.free == face.free;
        if !is_same_face {
            self.free.clear();
            self.free.extend_from_slice(face.free);
            self.places.fill(NONE);
            face.free.iter().zip(0..).for_each(|(&i, place)| self.places[i as usize] = place);
        }
        let mut ridge = self.ridge;
        let is_definite = was_current && is_same_face && face.shift.is_none()
            || ridge.grow_until(face, |ridge| {
                context.spend(face.free.len() * (10 + self.width * self.width))?;
                Ok(for_width!(self.factorize(h, face, ridge)))
            })?;
        (self.ridge, self.is_current) = (ridge, is_definite && face.shift.is_none());
        Ok(is_definite)
    }

    fn solve(&mut self, context: &Context, _: &Sparse, r: &[f64], y: &mut [f64]) -> Flow {
        y.fill(0.0);
        for_width!(self.substitute(r, y));
        context.spend(self.free.len() * (6 + self.width))
    }

    fn ridge(&self) -> f64 {
        self.ridge.share
    }

    fn forget_values(&mut self) {
        (self.is_current, self.ridge) = (false, Ridge::default());
    }
}
