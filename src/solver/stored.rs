//! A stored H of any kind, with what its solves keep.

use super::shortcut::Shortcut;
use super::state::{State, Workspace};
use super::{dense, diagonal, small, sparse};
use crate::base::{Flow, OutOfMemory, memory};
use crate::hessian::packed::row_start;
use crate::hessian::{Packed, Pattern, Placement, Sources, Sparse};
use crate::{Method, Options};

const WHAT: &str = "H";

pub struct Stored {
    storage: Storage,
    /// The caller's values, where they must be moved or summed.
    buffer: Vec<f64>,
}

enum Storage {
    /// What the closed form declines is solved as a sparse problem.
    Diagonal(Placement, Option<Box<sparse::Kept>>),
    Dense(Placement, dense::Kept),
    Sparse(Box<sparse::Kept>),
}

impl Stored {
    #[inline]
    pub fn new(pattern: Pattern) -> Result<Self, OutOfMemory> {
        let storage = match pattern {
            Pattern::Diagonal(placement) => Storage::Diagonal(placement, None),
            Pattern::Dense(placement) => Storage::Dense(placement, dense::Kept::default()),
            Pattern::Sparse(matrix, sources) => {
                Storage::Sparse(memory::boxed(sparse::Kept::new(matrix, sources), WHAT)?)
            }
        };
        Ok(Self { storage, buffer: Vec::new() })
    }

    /// The shortcut that may solve this problem, and H as it takes it.
    #[inline]
    pub fn shortcut<'a>(
        &'a mut self,
        n: usize,
        values: &'a [f64],
        options: &Options,
        workspace: &mut Workspace,
    ) -> Result<Option<(Shortcut, &'a [f64])>, OutOfMemory> {
        Ok(match &mut self.storage {
            Storage::Diagonal(placement, _) => Some((diagonal::solve, placement.place(values, n, &mut self.buffer)?)),
            Storage::Dense(placement, kept)
                if n <= small::MAX_SIZE && options.extras.method == Method::Automatic && !options.space_critical =>
            {
                // A later solve may need the outer loop, and must not allocate.
                workspace.reserve(n)?;
                kept.reserve(n)?;
                Some((small::solve, placement.place(values, row_start(n), &mut self.buffer)?))
            }
            _ => None,
        })
    }

    pub fn minimize(&mut self, values: &[f64], state: &mut State) -> Flow {
        let n = state.n();
        match &mut self.storage {
            Storage::Dense(placement, kept) => {
                kept.minimize(Packed { n, values: placement.place(values, row_start(n), &mut self.buffer)? }, state)
            }
            Storage::Sparse(kept) => {
                kept.load(values, &mut self.buffer)?;
                kept.minimize(state)
            }
            Storage::Diagonal(placement, slot) => {
                let kept = match slot {
                    Some(kept) => kept,
                    None => {
                        let matrix = Sparse::with_pattern(memory::zeroed(2 * n + 1, WHAT)?, Vec::new())?;
                        slot.insert(memory::boxed(sparse::Kept::new(matrix, Sources::in_order(n)?), WHAT)?)
                    }
                };
                kept.load(placement.place(values, n, &mut self.buffer)?, &mut Vec::new())?;
                kept.minimize(state)
            }
        }
    }

    /// Calls `visit(row, column, value)` on each entry of the lower triangle.
    pub fn for_each_entry(
        &mut self,
        n: usize,
        values: &[f64],
        visit: &mut dyn FnMut(usize, usize, f64),
    ) -> Result<(), OutOfMemory> {
        match &mut self.storage {
            Storage::Diagonal(placement, _) => {
                placement
                    .place(values, n, &mut self.buffer)?
                    .iter()
                    .enumerate()
                    .for_each(|(i, &value)| visit(i, i, value));
            }
            Storage::Dense(placement, _) => {
                let h = Packed { n, values: placement.place(values, row_start(n), &mut self.buffer)? };
                (0..n).for_each(|i| h.row(i).iter().enumerate().for_each(|(j, &value)| visit(i, j, value)));
            }
            Storage::Sparse(kept) => {
                kept.load(values, &mut self.buffer)?;
                kept.for_each_entry(visit);
            }
        }
        Ok(())
    }
}
