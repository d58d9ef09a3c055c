//! Builds the levels, and brings them to a face.

use super::aggregation;
use super::cycle::FloatLevel;
use super::floats::{Floats, LANES};
use super::galerkin::{self, Accumulators};
use super::level::{Level, Mass, has_curvature};
use super::relaxation::FloatMatrix;
use super::slices::{RowWriter, Slices};
use super::transfer::{Transfer, WHAT};
use crate::base::{Context, Flow, NONE, OutOfMemory, Team, memory};
use crate::matrix::symmetric::Sparse;

/// A hierarchy that needs more entries than this many times H's is not a mesh's, and is given up.
const MAX_COMPLEXITY: usize = 3;

pub struct Multigrid {
    /// The last one's coarse matrix is empty.
    levels: Vec<Level>,
    pub(super) floats: Vec<FloatLevel>,
    accumulators: Accumulators,
    /// Which variables could move when the levels were built.
    movable: Vec<bool>,
    /// 1 for each variable that the coarse matrices have, and 0 for the others, in the order of the floats.
    face: Vec<Floats>,
    /// Whether H has changed since the floats were made.
    pub(super) is_stale: bool,
}

impl Multigrid {
    /// The levels for the variables that `is_movable`, unless they would be too large. `components` is as for `coarsen`.
    pub fn new(
        context: &Context,
        h: &Sparse,
        mut components: Vec<u8>,
        is_movable: impl Fn(usize) -> bool,
    ) -> Flow<Option<Self>> {
        let movable = memory::collect((0..h.n()).map(is_movable), WHAT)?;
        let mut levels = Vec::<Level>::new();
        let mut accumulators = Accumulators::default();
        let mut room = MAX_COMPLEXITY * h.product_work();
        let mut masses = memory::collect(h.diagonal().iter().map(|&own| Mass { total: own, largest: own }), WHAT)?;
        loop {
            let matrix = levels.last().map_or(h, |level| &level.coarse);
            if matrix.n() == 0 {
                break;
            }
            let is_finest = levels.is_empty();
            let is_live = |(i, &diagonal): (usize, &f64)| (!is_finest || movable[i]) && has_curvature(diagonal);
            let is_live = memory::collect(matrix.diagonal().iter().enumerate().map(is_live), WHAT)?;
            let coarsening = aggregation::coarsen(context, matrix, &is_live, &components, is_finest)?;
            let mut level = Level::new(matrix.diagonal(), is_live, coarsening, &mut masses)?;
            let Some(coarse) = galerkin::product(context, matrix, &level, &mut accumulators, room)? else {
                return Ok(None);
            };
            if !components.is_empty() {
                components = memory::collect(level.roots.iter().map(|&i| components[i as usize]), WHAT)?;
            }
            room = room.saturating_sub(coarse.product_work());
            level.coarse = coarse;
            memory::push(&mut levels, level, WHAT)?;
        }
        let floats = float_levels(context, h, &levels)?;
        let face = memory::filled(floats[0].matrix.numbering.slices(), Floats::ZERO, WHAT)?;
        let mut multigrid = Self { levels, floats, accumulators, movable, face, is_stale: false };
        multigrid.load_floats(context, h)?;
        Ok(Some(multigrid))
    }

    pub fn depth(&self) -> usize {
        self.levels.len()
    }

    pub fn is_for(&self, is_movable: impl Fn(usize) -> bool) -> bool {
        self.movable.iter().enumerate().fold(true, |same, (i, &was_movable)| same & (was_movable == is_movable(i)))
    }

    /// Scales all levels and copies them to floats. No movable variable may have been struck out.
    fn load_floats(&mut self, context: &Context, h: &Sparse) -> Flow {
        let team = &context.team;
        for (k, (level, floats)) in self.levels.iter().zip(&mut self.floats).enumerate() {
            let matrix = k.checked_sub(1).map_or(h, |above| &self.levels[above].coarse);
            floats.matrix.load(team, matrix, &level.is_live);
            context.spend(3 * matrix.product_work())?;
        }
        for k in 1..self.floats.len() {
            let [fine, coarse] = &mut self.floats[k - 1..=k] else { unreachable!("those are two") };
            load_transfers(team, &self.levels[k - 1], fine, &coarse.matrix);
        }
        self.face.copy_from_slice(&self.floats[0].matrix.diagonal);
        self.is_stale = false;
        Ok(())
    }

    /// Makes the floats those of H's present values.
    pub(super) fn refresh_values(&mut self, context: &Context, h: &Sparse) -> Flow {
        if !self.is_stale {
            return Ok(());
        }
        let finest = &mut self.levels[0];
        finest.stale_rows.fill(true);
        (0..h.n()).for_each(|i| finest.admit(h, i, self.movable[i]));
        self.refresh_coarse_levels(context, h);
        self.load_floats(context, h)
    }

    /// Makes the coarse matrices those of the face on which `is_free(finest level's slice)` is 1.
    #[inline(always)]
    pub(super) fn truncate(&mut self, context: &Context, h: &Sparse, is_free: impl Fn(&FloatLevel, usize) -> Floats) {
        let finest = &self.floats[0];
        let mut has_changed = false;
        for (k, face) in self.face.iter_mut().enumerate() {
            let now = is_free(finest, k) * finest.matrix.diagonal[k];
            if (0..LANES).fold(false, |any, lane| any | (now.0[lane] != face.0[lane])) {
                for lane in (0..LANES).filter(|&lane| now.0[lane] != face.0[lane]) {
                    let i = finest.matrix.numbering.rows[k][lane];
                    if i != NONE {
                        self.levels[0].admit(h, i as usize, now.0[lane] > 0.0);
                        has_changed = true;
                    }
                }
                *face = now;
            }
        }
        if has_changed {
            self.refresh_coarse_levels(context, h);
        }
    }

    fn refresh_coarse_levels(&mut self, context: &Context, h: &Sparse) {
        let mut rest = &mut self.levels[..];
        let mut matrix = h;
        for floats in &mut self.floats[1..] {
            let (level, coarser) = rest.split_first_mut().expect("a level for each in floats");
            let next = &mut coarser[0];
            for (i, is_stale) in level.stale_rows.iter_mut().enumerate().filter(|(_, is_stale)| **is_stale) {
                *is_stale = false;
                level.interpolation.row(i).iter().for_each(|entry| next.stale_rows[entry.column as usize] = true);
            }
            galerkin::refresh(context, matrix, level, &next.stale_rows, &mut self.accumulators);
            matrix = &level.coarse;
            for k in 0..matrix.n() {
                if next.stale_rows[k] {
                    floats.matrix.reload_row(matrix, k);
                    next.admit(matrix, k, true);
                }
            }
            rest = coarser;
        }
        rest.iter_mut().for_each(|coarsest| coarsest.stale_rows.fill(false));
    }
}

/// The levels in floats, with no values yet.
fn float_levels(context: &Context, h: &Sparse, levels: &[Level]) -> Flow<Vec<FloatLevel>> {
    let mut floats = memory::with_capacity::<FloatLevel>(levels.len(), WHAT)?;
    for (k, matrix) in [h].into_iter().chain(levels.iter().map(|level| &level.coarse)).take(levels.len()).enumerate() {
        let own = FloatLevel::new(FloatMatrix::new(&context.team, matrix)?)?;
        if let Some(fine) = floats.last_mut() {
            let level = &levels[k - 1];
            fine.interpolation = empty_transfer(&level.interpolation, &fine.matrix, &own.matrix)?;
            fine.restriction = empty_transfer(&level.restriction, &own.matrix, &fine.matrix)?;
            let place = |&k: &u32| level.roots.get(k as usize).map_or(0, |&i| fine.matrix.numbering.places[i as usize]);
            fine.roots = memory::collect(own.matrix.numbering.rows.as_flattened().iter().map(place), WHAT)?;
            fine.root_units = memory::filled(fine.roots.len(), 1.0, WHAT)?;
        }
        floats.push(own);
        context.spend(3 * matrix.product_work())?;
    }
    Ok(floats)
}

fn empty_transfer(transfer: &Transfer, to: &FloatMatrix, from: &FloatMatrix) -> Result<Slices, OutOfMemory> {
    let lens = Slices::lens(&to.numbering.rows, |i| transfer.row(i).len())?;
    Slices::new(lens, LANES * from.numbering.slices(), |_| 0)
}

/// With S for a level's scale, the floats' interpolation is S_fine⁻¹ P S_coarse.
fn load_transfers(team: &Team, level: &Level, floats: &mut FloatLevel, coarse: &FloatMatrix) {
    let fine = &floats.matrix;
    let weight = |i: usize, k: usize, weight: f32| {
        if fine.scale[i] > 0.0 { f64::from(weight) * coarse.scale[k] / fine.scale[i] } else { 0.0 }
    };
    Slices::fill(team, [&mut floats.interpolation], &fine.numbering.rows, |i, _, [mut row]: [RowWriter; 1]| {
        for (k, entry) in level.interpolation.row(i).iter().map(|entry| (entry.column as usize, entry.weight)) {
            row.push(coarse.numbering.places[k], weight(i, k, entry));
        }
    });
    Slices::fill(team, [&mut floats.restriction], &coarse.numbering.rows, |k, _, [mut row]: [RowWriter; 1]| {
        for (i, entry) in level.restriction.row(k).iter().map(|entry| (entry.column as usize, entry.weight)) {
            row.push(fine.numbering.places[i], weight(i, k, entry));
        }
    });
    for (k, &i) in level.roots.iter().enumerate() {
        let row_sum = level.interpolation.row(i as usize).iter().map(|entry| entry.weight).sum();
        let unit = weight(i as usize, k, row_sum).recip() as f32;
        floats.root_units[coarse.numbering.places[k] as usize] = if unit.is_normal() { unit } else { 1.0 };
    }
}
