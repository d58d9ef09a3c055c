//! What the solves with a dense H keep.

use super::faces::{Choice, Faces};
use crate::base::{OutOfMemory, memory};
use crate::hessian::Packed;
use crate::hessian::packed::{PRODUCT_PARTS, row_start};
use crate::linear::dense::DenseFactor;
use crate::options::Options;

const WHAT: &str = "a copy of H";
/// Products are shared among threads from this size on.
const SHARED_SIZE: usize = 600;

#[derive(Default)]
pub struct DenseFaces {
    pub choice: Choice,
    pub(super) factor: DenseFactor,
    /// The values that the factor belongs to.
    values: Vec<f64>,
    /// Scratch for products in parallel.
    pub(super) shares: Vec<f64>,
}

impl DenseFaces {
    /// Takes all the memory that any solve can need.
    #[inline]
    pub fn reserve(&mut self, n: usize) -> Result<(), OutOfMemory> {
        self.factor.reserve(n)?;
        memory::hold(&mut self.values, row_start(n), WHAT)
    }

    /// Begins a solve with the last one's factor, if that is still H's.
    pub fn open(&mut self, h: Packed, options: &Options) -> Result<(), OutOfMemory> {
        let bytes = bytemuck::cast_slice::<f64, u8>;
        self.choice = Choice::default();
        self.choice.set_allowed(Faces::Factor, !options.space_critical);
        if !(self.factor.is_current() && bytes(&self.values) == bytes(h.values)) {
            self.factor.forget_values();
            self.values.clear();
        } else if !options.space_critical {
            self.choice.faces = Faces::Factor;
        }
        memory::ensure(&mut self.shares, if h.n >= SHARED_SIZE { (PRODUCT_PARTS - 1) * h.n } else { 0 }, WHAT)
    }

    /// Without the copy the next solve only has to factorize again.
    pub fn close(&mut self, h: Packed) {
        if self.values.is_empty()
            && self.factor.is_current()
            && memory::clear_for(&mut self.values, h.values.len(), WHAT).is_ok()
        {
            self.values.extend_from_slice(h.values);
        }
    }
}
