//! A sparse H, with what has been found out about it and built for it. All of that is kept from solve to solve.

use super::choice::{FaceChoice, FaceKind};
use super::features::{self, Features};
use crate::base::{Context, Flow, OutOfMemory, Phase, Stop, memory};
use crate::io::log;
use crate::linear::band_cholesky::{Band, MAX_BANDWIDTH};
use crate::linear::incomplete_cholesky::{self, Incomplete};
use crate::linear::multigrid::Multigrid;
use crate::linear::ordering::{self, FACTORIZATIONS, MAX_ORDERING_PRODUCTS, Ordering};
use crate::linear::sparse_cholesky;
use crate::linear::{Face, FaceSolver};
use crate::matrix::symmetric::graph::{Levels, Profile};
use crate::matrix::symmetric::{Sliced, Sources, Sparse};
use crate::point::{Point, View};
use crate::structured::grid::{Grid, Shape};
use crate::types::options::Options;

const WHAT: &str = "the sparse solvers";
/// A whole multigrid solve costs about this many products, and ten times as many on a graph with no geometry, whose
/// coarse levels fill in. One with an incomplete factor costs the second number.
const MULTIGRID_PRODUCTS: f64 = 200.0;
const INCOMPLETE_PRODUCTS: f64 = 500.0;

/// A lower bound on the least eigenvalue of D⁻¹H, which holds for as long as some variables stay fixed.
pub struct EigenvalueRecord {
    least: f64,
    fixed: Vec<u32>,
}

impl EigenvalueRecord {
    pub fn new(least: f64, View { lower, upper, .. }: View) -> Result<Self, OutOfMemory> {
        let mut fixed = Vec::new();
        for i in (0..lower.len()).filter(|&i| least > 0.0 && lower[i] == upper[i]) {
            memory::push(&mut fixed, i as u32, WHAT)?;
        }
        Ok(Self { least, fixed })
    }
}

#[derive(Default)]
pub struct SparseModel {
    pub h: Sparse,
    pub choice: FaceChoice,
    sources: Sources,
    /// The caller's number of each variable, if they have been renumbered.
    order: Option<Vec<u32>>,
    /// The profile in the order in use.
    profile: std::cell::OnceCell<Profile>,
    /// The narrowest profile that a breadth-first search has found.
    pub narrowest: Option<Profile>,
    features: std::cell::OnceCell<Features>,
    pub ordering: Option<Ordering>,
    /// The face's rows and columns, for CG with the diagonal.
    pub copy: Sliced,
    factor: Option<Box<dyn FaceSolver + Send>>,
    incomplete: Option<Box<Incomplete>>,
    pub multigrid: Option<Box<Multigrid>>,
    /// Whether H has changed since the multigrid's interpolations were made.
    pub is_multigrid_old: bool,
    pub eigenvalue: Option<EigenvalueRecord>,
    /// The grid that H's pattern seems to be, its levels, and whether they have failed with these values.
    shape: std::cell::OnceCell<Option<Shape>>,
    grid: Option<Box<Grid>>,
    has_grid_failed: bool,
}

impl SparseModel {
    pub fn new(h: Sparse, sources: Sources) -> Self {
        Self { h, sources, ..Self::default() }
    }

    pub fn load(&mut self, values: &[f64], buffer: &mut Vec<f64>) -> Result<(), OutOfMemory> {
        if self.sources.load(values, &mut self.h, buffer)? {
            for kind in [FaceKind::Incomplete, FaceKind::Multigrid, FaceKind::Factor] {
                self.solver(kind).into_iter().for_each(|(_, solver)| solver.forget_values());
            }
            self.grid.iter_mut().for_each(|grid| grid.forget_values());
            self.is_multigrid_old = true;
            self.eigenvalue = None;
            self.has_grid_failed = false;
            self.choice.set_allowed(FaceKind::Multigrid, true);
        }
        Ok(())
    }

    pub fn for_each_entry(&self, visit: &mut dyn FnMut(usize, usize, f64)) {
        let callers = |i: usize| self.order.as_ref().map_or(i, |order| order[i] as usize);
        for i in 0..self.h.n() {
            for (j, value) in self.h.lower(i).entries().chain([(i, self.h.diagonal()[i])]) {
                visit(callers(i).max(callers(j)), callers(i).min(callers(j)), value);
            }
        }
    }

    pub(super) fn order(&self) -> Option<&[u32]> {
        self.order.as_deref()
    }

    /// Puts the point in H's own order, or back in the caller's.
    pub fn carry(&self, point: &mut Point, is_back: bool) {
        match &self.order {
            None => {}
            Some(order) if is_back => {
                point.renumber(|to, from| from.iter().zip(order).for_each(|(&from, &i)| to[i as usize] = from))
            }
            Some(order) => {
                point.renumber(|to, from| to.iter_mut().zip(order).for_each(|(to, &i)| *to = from[i as usize]))
            }
        }
    }

    /// Begins a solve with the face solver that the last one ended with, if it still applies. Returns the μ that is known.
    pub fn open(&mut self, View { lower, upper, .. }: View, options: &Options) -> f64 {
        self.eigenvalue.take_if(|record| record.fixed.iter().any(|&i| lower[i as usize] < upper[i as usize]));
        self.features.take();
        self.factor.take_if(|_| options.space_critical);
        self.multigrid.take_if(|multigrid| !multigrid.is_for(|i| lower[i] < upper[i]));
        self.choice.set_allowed(FaceKind::Factor, !options.space_critical);
        self.choice.set_allowed(FaceKind::Incomplete, true);
        if self.solver(self.choice.kind).is_none() {
            self.choice.kind = FaceKind::Diagonal;
        }
        self.eigenvalue.as_ref().map_or(0.0, |record| record.least)
    }

    pub fn profile(&self) -> Profile {
        *self.profile.get_or_init(|| Profile::of(&self.h))
    }

    /// The grid on which H is a stencil, as far as is known. A narrow strip is a band instead.
    pub fn shape(&self) -> Option<Shape> {
        self.shape
            .get_or_init(|| Shape::of(&self.h).filter(|shape| shape.axes() == 3 || shape.sides[0] >= MAX_BANDWIDTH))
            .filter(|_| !self.has_grid_failed)
    }

    /// That grid's levels, for an H whose largest diagonal entry is `largest`.
    pub fn grid(&mut self, context: &Context, largest: f64) -> Result<Option<&mut Grid>, OutOfMemory> {
        let Some(shape) = self.shape() else { return Ok(None) };
        context.timed(Phase::Analyse, || {
            if self.grid.is_none() {
                self.grid = Grid::new(&self.h, shape)?.map(|grid| memory::boxed(grid, WHAT)).transpose()?;
            }
            if !self.grid.as_mut().is_some_and(|grid| grid.read(context, &self.h, largest)) {
                self.shape = None.into();
                self.grid = None;
            }
            Ok(self.grid.as_deref_mut())
        })
    }

    pub fn give_up_grid(&mut self) {
        self.grid = None;
        self.has_grid_failed = true;
    }

    pub fn is_band(&self) -> bool {
        self.profile().bandwidth <= MAX_BANDWIDTH
    }

    /// Whether neighbours are about as close under this profile as on a 3-D grid numbered layer by layer, or closer.
    fn is_local(&self, profile: Profile) -> bool {
        ordering::is_local(self.h.n(), self.h.entry_count() as f64, profile.envelope as f64 / self.h.n() as f64)
    }

    /// The likely work of a whole solve with this kind of face solver. A factor's is infinite until it has been ordered.
    pub(super) fn price(&self, kind: FaceKind) -> f64 {
        let product = self.h.product_work() as f64;
        match kind {
            FaceKind::Diagonal => 0.0,
            FaceKind::Incomplete => {
                (INCOMPLETE_PRODUCTS * product).max(5.0 * incomplete_cholesky::factor_work(&self.h) as f64)
            }
            FaceKind::Multigrid => {
                let is_local = self.is_local(self.narrowest.unwrap_or(self.profile()));
                MULTIGRID_PRODUCTS * product * if is_local { 1.0 } else { 10.0 }
            }
            FaceKind::Factor if self.is_band() => FACTORIZATIONS * product,
            FaceKind::Factor => self.ordering.as_ref().map_or(f64::INFINITY, |ordering| FACTORIZATIONS * ordering.work),
        }
    }

    /// For a point with this `scale`.
    pub fn features(&self, scale: &[f64]) -> Features {
        *self.features.get_or_init(|| {
            let has_local_order = self.narrowest.is_some_and(|narrowest| self.is_local(narrowest));
            Features::of(&self.h, self.order(), scale, self.is_local(self.profile()), has_local_order)
        })
    }

    pub fn has_smooth_errors(&self) -> bool {
        features::has_smooth_errors(&self.h)
    }

    pub fn is_diagonally_dominant(&self) -> bool {
        features::is_diagonally_dominant(&self.h)
    }

    /// Whether a factor is likely to be about as sparse as H: its rows are short on the whole, or it is nearly a tree.
    pub fn has_low_fill(&self) -> bool {
        ordering::is_nearly_tree(&self.h) || self.is_mostly_narrow()
    }

    fn is_mostly_narrow(&self) -> bool {
        self.profile().envelope <= MAX_BANDWIDTH * self.h.n()
    }

    /// That of multigrid on a mesh.
    pub fn least_price_after_renumbering(&self) -> f64 {
        MULTIGRID_PRODUCTS * self.h.product_work() as f64
    }

    /// The price of a factor that has yet to be ordered. Infinite until H has been renumbered.
    pub fn estimated_factor_price(&self) -> f64 {
        let Some(narrowest) = self.narrowest else { return f64::INFINITY };
        let width = narrowest.envelope as f64 / self.h.n() as f64;
        let estimate = ordering::estimated_price(self.h.n(), self.h.entry_count() as f64, width);
        estimate.min(MAX_ORDERING_PRODUCTS * self.h.product_work() as f64)
    }

    /// Finds the narrowest profile. If a breadth-first order is much narrower, H and the point take it.
    pub fn renumber(&mut self, point: &mut Point, options: &Options, context: &Context) -> Flow {
        self.features.take();
        // A ring has a few long rows, and is a band if it is numbered both ways at once.
        let is_ring = !self.is_band() && self.is_mostly_narrow();
        if self.narrowest.is_some() || self.is_local(self.profile()) && !is_ring {
            self.narrowest = self.narrowest.or(Some(self.profile()));
            return Ok(());
        }
        let levels = if is_ring { Levels::folded(&self.h) } else { Levels::new(&self.h) }?;
        if 3 * levels.profile.envelope <= self.profile().envelope || levels.profile.bandwidth <= MAX_BANDWIDTH {
            levels.renumber(&mut self.h, &mut self.sources)?;
            log::detail(options, format_args!("renumbered for a bandwidth of {}", levels.profile.bandwidth));
            self.profile = levels.profile.into();
            self.order = Some(levels.order);
            self.eigenvalue = None;
            self.shape = None.into();
            self.grid = None;
            self.carry(point, false);
        }
        self.narrowest = Some(if is_ring { self.profile() } else { levels.profile });
        context.spend(10 * self.h.product_work())
    }

    /// Finds the order of a factor. Tells whether that would fit in half of the machine's memory.
    pub fn order_factor(&mut self) -> Result<bool, OutOfMemory> {
        let ordering = self.ordering.take().map_or_else(|| Ordering::new(&self.h, self.profile()), Ok)?;
        let fits = self.ordering.insert(ordering).fits();
        self.choice.set_allowed(FaceKind::Factor, fits);
        Ok(fits)
    }

    /// Builds the solver that `choice` names, unless an earlier solve has.
    pub(super) fn build(&mut self, point: &mut Point, options: &Options, context: &Context) -> Flow {
        if self.choice.kind != FaceKind::Diagonal {
            self.renumber(point, options, context)?;
        }
        let is_built = self.solver(self.choice.kind).is_some();
        let View { lower, upper, scale, .. } = point.view();
        match self.choice.kind {
            FaceKind::Diagonal => {}
            _ if is_built => {}
            FaceKind::Incomplete => self.incomplete = Some(memory::boxed(Incomplete::default(), WHAT)?),
            FaceKind::Multigrid => {
                self.copy = Sliced::default();
                let components =
                    self.features(scale).components.map(|own| own.list(&self.h, self.order())).transpose()?;
                let Some(multigrid) =
                    Multigrid::new(context, &self.h, components.unwrap_or_default(), |i| lower[i] < upper[i])?
                else {
                    self.give_up();
                    return Ok(());
                };
                log::detail(options, format_args!("built {} multigrid levels", multigrid.depth()));
                self.multigrid = Some(memory::boxed(multigrid, WHAT)?);
                self.is_multigrid_old = false;
            }
            _ if self.is_band() => {
                self.factor = Some(memory::boxed(Band::new(self.h.n(), self.profile().bandwidth)?, WHAT)?)
            }
            _ => {
                let fits = self.order_factor()?;
                let ordering = self.ordering.as_ref().filter(|_| fits).ok_or(Stop::OutOfMemory("the sparse factor"))?;
                log::detail(options, format_args!("the sparse factor has {:.0} entries", ordering.entries));
                self.factor = Some(sparse_cholesky::new(&self.h, ordering)?);
            }
        }
        Ok(())
    }

    pub(super) fn give_up(&mut self) {
        match self.choice.kind {
            FaceKind::Diagonal => {}
            FaceKind::Incomplete => self.incomplete = None,
            FaceKind::Multigrid => self.multigrid = None,
            FaceKind::Factor => self.factor = None,
        }
        self.choice.give_up();
    }

    fn solver(&mut self, kind: FaceKind) -> Option<(&Sparse, &mut dyn FaceSolver)> {
        let solver: &mut dyn FaceSolver = match kind {
            FaceKind::Diagonal => return None,
            FaceKind::Incomplete => self.incomplete.as_deref_mut()?,
            FaceKind::Multigrid => self.multigrid.as_deref_mut()?,
            FaceKind::Factor => self.factor.as_deref_mut()?,
        };
        Some((&self.h, solver))
    }

    pub(super) fn ridge(&self) -> f64 {
        self.factor.as_ref().map_or(0.0, |factor| factor.ridge())
    }

    pub(super) fn prepare(&mut self, context: &Context, face: Face) -> Flow<bool> {
        self.solver(self.choice.kind).map_or(Ok(false), |(h, solver)| solver.prepare(context, h, face))
    }

    pub(super) fn solve(&mut self, context: &Context, r: &[f64], y: &mut [f64]) -> Flow {
        self.solver(self.choice.kind).map_or(Err(Stop::NoFactor), |(h, solver)| solver.solve(context, h, r, y))
    }
}
