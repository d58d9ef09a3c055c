//! A stored H of any kind, with what its solves keep.

use super::any::Model;
use super::dense::DenseModel;
use super::sparse::SparseModel;
use crate::base::{OutOfMemory, Team, memory};
use crate::matrix::symmetric::packed::row_start;
use crate::matrix::symmetric::{Packed, Pattern, Placement, Sources, Sparse, Tridiagonal};
use crate::point::{Point, Products};
use crate::types::options::Options;

const WHAT: &str = "H";
/// A float's diagonal entry that has underflowed gets this, the most that it can have lost, unless its row is zero. H would
/// otherwise be indefinite, and x could go far on the strength of digits that it does not have.
const LEAST_FLOAT: f64 = f32::from_bits(1) as f64;

/// The forms of H that have a shortcut.
pub enum Form<'a> {
    Diagonal,
    Tridiagonal,
    Dense(&'a mut DenseModel),
}

pub struct StoredH {
    storage: Storage,
    /// The caller's values, where they must be moved or summed.
    buffer: Vec<f64>,
    /// A dense H whose diagonal has been raised.
    mended: Vec<f64>,
}

#[expect(clippy::large_enum_variant, reason = "a handle has one, and a box would cost a small solve an allocation")]
enum Storage {
    /// What their shortcuts decline is solved as a sparse problem.
    Diagonal(Placement, Option<Box<SparseModel>>),
    Tridiagonal(Placement, Option<Box<SparseModel>>),
    Dense(Placement, DenseModel),
    Sparse(Box<SparseModel>),
}

/// A `diagonal` of zeros says nothing of H's units, so the largest of its `entries` takes its place.
fn unless_hollow<'a>(diagonal: &mut [f64], entries: impl Iterator<Item = &'a f64>) {
    if diagonal.iter().all(|&entry| entry == 0.0) {
        diagonal.fill(entries.fold(0.0, |most, entry| entry.abs().max(most)));
    }
}

/// The model in `slot`, which is made from its `pattern` if need be, with these values.
fn loaded<'a>(
    slot: &'a mut Option<Box<SparseModel>>,
    pattern: impl FnOnce() -> Result<(Sparse, Sources), OutOfMemory>,
    values: &[f64],
) -> Result<&'a mut Box<SparseModel>, OutOfMemory> {
    let model = match slot {
        Some(model) => model,
        None => slot.insert(pattern().and_then(|(h, sources)| memory::boxed(SparseModel::new(h, sources), WHAT))?),
    };
    model.load(values, &mut Vec::new()).map(|()| model)
}

impl StoredH {
    #[inline(always)]
    pub fn new(pattern: Pattern) -> Result<Self, OutOfMemory> {
        let storage = match pattern {
            Pattern::Diagonal(placement) => Storage::Diagonal(placement, None),
            Pattern::Tridiagonal(placement) => Storage::Tridiagonal(placement, None),
            Pattern::Dense(placement) => Storage::Dense(placement, DenseModel::default()),
            Pattern::Sparse(matrix, sources) => {
                Storage::Sparse(memory::boxed(SparseModel::new(matrix, sources), WHAT)?)
            }
        };
        Ok(Self { storage, buffer: Vec::new(), mended: Vec::new() })
    }

    /// H as a shortcut takes it. A dense one may have `dense_size` rows, or more if there is an inverse or a factor. If that
    /// size is 0, H must be diagonal.
    #[inline]
    pub fn plain<'a>(
        &'a mut self,
        n: usize,
        dense_size: usize,
        values: &'a [f64],
    ) -> Result<Option<(&'a [f64], Form<'a>)>, OutOfMemory> {
        Ok(match &mut self.storage {
            Storage::Diagonal(placement, _) => Some((placement.place(values, n, &mut self.buffer)?, Form::Diagonal)),
            Storage::Tridiagonal(placement, _) if dense_size > 0 => {
                Some((placement.place(values, Tridiagonal::len(n), &mut self.buffer)?, Form::Tridiagonal))
            }
            Storage::Dense(placement, model)
                if n <= dense_size
                    || dense_size > 0 && (model.inverse.sample.is_some() || model.factor.is_current()) =>
            {
                Some((placement.place(values, row_start(n), &mut self.buffer)?, Form::Dense(model)))
            }
            _ => None,
        })
    }

    /// Takes H's values, and gives the point their order and scale. `close` must follow.
    #[inline]
    pub fn open<'a>(
        &'a mut self,
        values: &'a [f64],
        point: &mut Point,
        settings @ (options, _): (&Options, &Team),
    ) -> Result<Model<'a>, OutOfMemory> {
        let n = point.n();
        let precision = point.precision();
        let is_faint = |diagonal: f64| precision.is_narrow() && (0.0..precision.smallest()).contains(&diagonal);
        let model = match &mut self.storage {
            Storage::Dense(placement, model) => {
                let mut h = Packed { n, values: placement.place(values, row_start(n), &mut self.buffer)? };
                let lost = (0..n).filter(move |&i| is_faint(h.entry(i, i)) && (0..n).any(|j| h.entry(i, j) != 0.0));
                if precision.is_narrow() && lost.clone().next().is_some() {
                    self.mended = memory::collect(h.values.iter().copied(), WHAT)?;
                    lost.for_each(|i| self.mended[Packed::position(i, i)] += LEAST_FLOAT);
                    h.values = &self.mended;
                }
                model.open(h, options)?;
                point.set_scale(settings, Products::Own, |scale| {
                    (0..n).for_each(|i| scale[i] = h.row(i)[i]);
                    unless_hollow(scale, h.values.iter());
                });
                point.pin_zero_rows(|i| h.entry(i, i) == 0.0 && (0..n).all(|j| h.entry(i, j) == 0.0));
                return Ok(Model::Dense(h, model));
            }
            Storage::Sparse(model) => model.load(values, &mut self.buffer).map(|()| model)?,
            Storage::Diagonal(placement, slot) => {
                loaded(slot, || Sources::of_diagonal(n), placement.place(values, n, &mut self.buffer)?)?
            }
            Storage::Tridiagonal(placement, slot) => {
                let values = placement.place(values, Tridiagonal::len(n), &mut self.buffer)?;
                loaded(slot, || Tridiagonal::as_sparse(n), values)?
            }
        };
        model.carry(point, false);
        for i in (0..n).take_while(|_| precision.is_narrow()) {
            if is_faint(model.h.diagonal()[i]) && model.h.row(i).values.iter().any(|&value| value != 0.0) {
                model.h.values_mut().0[i] += LEAST_FLOAT;
            }
        }
        let h = &model.h;
        point.set_scale(settings, Products::Own, |scale| {
            scale.copy_from_slice(h.diagonal());
            unless_hollow(scale, (0..n).flat_map(|i| h.row(i).values));
        });
        point.pin_zero_rows(|i| h.diagonal()[i] == 0.0 && h.row(i).values.iter().all(|&value| value == 0.0));
        let mu = model.open(point.view(), options);
        point.start_with_mu(mu);
        Ok(Model::Sparse(model))
    }

    #[inline]
    pub fn close(h: Model, point: &mut Point) {
        match h {
            Model::Dense(h, model) => model.close(h),
            Model::Sparse(model) => model.carry(point, true),
            _ => {}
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
            Storage::Tridiagonal(placement, _) => {
                let values = placement.place(values, Tridiagonal::len(n), &mut self.buffer)?;
                (0..).map(Tridiagonal::entry).zip(values).for_each(|((i, j), &value)| visit(i, j, value));
            }
            Storage::Dense(placement, _) => {
                let h = Packed { n, values: placement.place(values, row_start(n), &mut self.buffer)? };
                (0..n).for_each(|i| h.row(i).iter().enumerate().for_each(|(j, &value)| visit(i, j, value)));
            }
            Storage::Sparse(model) => {
                model.load(values, &mut self.buffer)?;
                model.for_each_entry(visit);
            }
        }
        Ok(())
    }
}
