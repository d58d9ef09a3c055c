//! What a point holds, and how it is read. Only this folder writes it.

use crate::base::scratch::as_indices;
use crate::base::{OutOfMemory, memory};
use crate::certify::{Certificate, Measures};
use crate::linear::Face;
use bqp_kernel::tolerances::FIRST_RIDGE;

pub const WHAT: &str = "the solver's vectors";
/// All the vectors, and the first ones, which every solve uses.
const VECTORS: usize = 15;
const USUAL_VECTORS: usize = 10;
/// Those that only the test of x and its corrections use.
const SPARE_VECTORS: usize = 7;

/// A feasible x with z = H x + g from a product of its own, and the problem's vectors.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub x: &'a [f64],
    pub z: &'a [f64],
    pub g: &'a [f64],
    pub lower: &'a [f64],
    pub upper: &'a [f64],
    /// H's diagonal, made positive. Measuring every length with it makes the methods blind to the variables' units.
    pub scale: &'a [f64],
    /// The caller's start, in the box.
    pub start: &'a [f64],
    /// 1 for each variable that the caller guesses to be free, else 0.
    pub guess: Option<&'a [f64]>,
}

impl View<'_> {
    /// The largest element of the projected gradient as the caller of a fit has it, with this `unit` of b and these of the columns.
    pub fn norm_pg_in(self, unit: f64, units: &[f64]) -> f64 {
        let Self { x, z, lower, upper, .. } = self;
        (0..x.len()).fold(0.0, |largest, j| {
            let own = units.get(j).copied().unwrap_or(1.0);
            let step = (-z[j] * unit / own).max((lower[j] - x[j]) * unit * own).min((upper[j] - x[j]) * unit * own);
            step.abs().max(largest)
        })
    }

    /// The variables that are strictly between their bounds.
    pub fn free_count(self) -> usize {
        let Self { x, lower, upper, .. } = self;
        x.iter().zip(lower.iter().zip(upper)).filter(|&(x, (lower, upper))| (lower < x) & (x < upper)).count()
    }
}

/// The caller's real type.
#[derive(Clone, Copy, Default)]
pub struct Precision {
    /// Its machine epsilon.
    pub epsilon: f64,
}

impl Precision {
    pub fn is_narrow(&self) -> bool {
        self.epsilon != f64::EPSILON
    }

    /// The least number that the caller holds to full precision.
    pub fn smallest(&self) -> f64 {
        if self.is_narrow() { f32::MIN_POSITIVE.into() } else { f64::MIN_POSITIVE }
    }
}

pub(super) struct Vectors<V> {
    pub g: V,
    pub lower: V,
    pub upper: V,
    pub scale: V,
    pub best: [V; 2],
    pub trial: [V; 2],
    /// The caller's start, in the box.
    pub start: V,
    /// The current face: 1 for a free variable, else 0.
    pub is_free: V,
    /// The free variables in rising order, as indices.
    pub free: V,
    pub guess: Option<V>,
    /// 1 + x_stat for each variable that was fixed because its row is zero, and 0 for those that the caller fixed.
    pub pins: V,
    /// The best x of a first attempt, during a second.
    pub kept_x: V,
    /// The direction that has shown q to be unbounded, or H indefinite.
    pub ray: V,
}

/// What the test of x and its corrections keep.
pub(super) struct Spares<V> {
    /// |H||x| + |g| for the answer that is being tested.
    pub terms: V,
    /// The part of those that does not depend on x. A fit's has |A|ᵀ|b|.
    pub loads: V,
    /// The caller's problem and its best point, while a correction takes their place.
    pub x: V,
    pub z: V,
    pub g: V,
    pub lower: V,
    pub upper: V,
}

impl<V> Spares<V> {
    fn name([terms, loads, x, z, g, lower, upper]: [V; SPARE_VECTORS]) -> Self {
        Self { terms, loads, x, z, g, lower, upper }
    }
}

/// The aligned vectors of length `n` in a `block`.
#[inline(always)]
fn cut<const COUNT: usize>(block: &[f64], n: usize) -> [&[f64]; COUNT] {
    let stride = memory::stride(n);
    let block = &block[memory::alignment_gap(block)..][..COUNT * stride];
    let mut vectors = [block; COUNT];
    for (k, vector) in vectors.iter_mut().enumerate() {
        *vector = &block[k * stride..][..n];
    }
    vectors
}

impl<V> Vectors<V> {
    #[inline(always)]
    fn name(all: [V; VECTORS], solve: &SolveState) -> Self {
        let [g, lower, upper, scale, x, z, other_x, other_z, start, is_free, free, guess, pins, kept_x, ray] = all;
        let (best, trial) =
            if solve.is_exchanged { ([other_x, other_z], [x, z]) } else { ([x, z], [other_x, other_z]) };
        Self {
            g,
            lower,
            upper,
            scale,
            best,
            trial,
            start,
            is_free,
            free,
            guess: solve.has_guess.then_some(guess),
            pins,
            kept_x,
            ray,
        }
    }
}

impl<'a> Vectors<&'a mut [f64]> {
    /// The best point to read, and the trial x and z to write.
    #[inline(always)]
    pub fn split(self) -> (View<'a>, [&'a mut [f64]; 2]) {
        let Self { g, lower, upper, scale, best: [x, z], start, guess, .. } = self;
        (View { x, z, g, lower, upper, scale, start, guess: guess.map(|guess| &*guess) }, self.trial)
    }
}

/// What holds for one solve. The flags tell which of the rarer vectors are in use.
#[derive(Default)]
pub(super) struct SolveState {
    pub f: f64,
    /// The variables of the other ranks.
    pub others: usize,
    pub certificate: Certificate,
    pub precision: Precision,
    /// Whether each x is rounded to the caller's type before it is evaluated.
    pub is_rounded: bool,
    /// The fraction of the diagonal by which the H in use may differ from the caller's.
    pub h_error: f64,
    pub largest_scale: f64,
    /// A variable this near to a bound is reported on it.
    pub nearness: f64,
    pub best: Measures,
    pub trial: Measures,
    pub is_exchanged: bool,
    /// Whether the trial x was drafted by a step, which a fit's residuals then hold.
    pub has_step: bool,
    /// The caller's b, as a multiple of this one, if they differ.
    pub unit: Option<f64>,
    pub free_count: usize,
    pub has_guess: bool,
    pub has_pins: bool,
    pub has_kept_x: bool,
    pub has_ray: bool,
    pub has_given_terms: bool,
    pub has_linear: bool,
    /// Whether a ridge is to be no larger than it must be.
    pub wants_least_ridge: bool,
    /// How far the objective has fallen since that was last asked, if the best point has changed.
    pub descent: Option<f64>,
    pub shift: Option<Shift>,
}

/// What is set aside during a correction.
#[derive(Clone, Copy)]
pub(super) struct Shift {
    pub measures: Measures,
    pub is_rounded: bool,
    /// The correction of x, as a multiple of the point's x.
    pub unit: f64,
}

/// What a fit has besides: b, the r of each point, and the step between the points before x's rounding.
#[derive(Default)]
pub(super) struct Residuals {
    pub b: Vec<f64>,
    pub r: [Vec<f64>; 2],
    pub step: Vec<f64>,
    /// b during a correction, and otherwise the zeros that stand in for it.
    pub other_b: Vec<f64>,
}

/// Its memory is kept from solve to solve.
#[derive(Default)]
pub struct Point {
    block: Vec<f64>,
    spare_block: Vec<f64>,
    n: usize,
    pub(super) solve: SolveState,
    pub(super) residuals: Residuals,
}

impl Point {
    pub fn bytes(n: usize) -> usize {
        n.saturating_mul((VECTORS + SPARE_VECTORS) * size_of::<f64>())
    }

    /// Takes the memory for `n` variables, without touching it.
    #[inline]
    pub fn reserve(&mut self, n: usize) -> Result<(), OutOfMemory> {
        memory::hold(&mut self.block, memory::room_for_vectors(VECTORS, n), WHAT)?;
        memory::hold(&mut self.spare_block, memory::room_for_vectors(SPARE_VECTORS, n), WHAT)
    }

    #[inline]
    pub(super) fn open(&mut self, n: usize) -> Result<(), OutOfMemory> {
        self.n = n;
        self.solve = SolveState::default();
        let [likely, len] = [USUAL_VECTORS, VECTORS].map(|count| memory::room_for_vectors(count, n));
        if self.block.capacity() == 0 {
            self.block = memory::zeroed_for(likely, len, WHAT)?;
        }
        memory::ensure(&mut self.block, len, WHAT)
    }

    /// Takes the vectors that most solves never need.
    pub fn reserve_spares(&mut self) -> Result<(), OutOfMemory> {
        memory::ensure(&mut self.spare_block, memory::room_for_vectors(SPARE_VECTORS, self.n), WHAT)
    }

    #[inline(always)]
    pub(super) fn read(&self) -> Vectors<&[f64]> {
        Vectors::name(cut(&self.block, self.n), &self.solve)
    }

    /// They are empty until they have been reserved.
    pub(super) fn read_spares(&self) -> Spares<&[f64]> {
        Spares::name(if self.spare_block.is_empty() { Default::default() } else { cut(&self.spare_block, self.n) })
    }

    pub(super) fn write_with_spares(&mut self) -> (Vectors<&mut [f64]>, Spares<&mut [f64]>) {
        let vectors = Vectors::name(memory::vectors(&mut self.block, self.n), &self.solve);
        (vectors, Spares::name(memory::vectors(&mut self.spare_block, self.n)))
    }

    #[inline(always)]
    pub(super) fn write(&mut self) -> Vectors<&mut [f64]> {
        self.write_all().0
    }

    #[inline(always)]
    pub(super) fn write_all(&mut self) -> (Vectors<&mut [f64]>, &mut Residuals) {
        (Vectors::name(memory::vectors(&mut self.block, self.n), &self.solve), &mut self.residuals)
    }

    pub fn unit(&self) -> f64 {
        self.solve.unit.unwrap_or(1.0)
    }

    pub fn n(&self) -> usize {
        self.n
    }

    /// Whether three in four variables are on a bound.
    pub fn is_mostly_bound(&self) -> bool {
        4 * self.view().free_count() <= self.n()
    }

    /// The variables of all ranks.
    pub fn total(&self) -> usize {
        self.n + self.solve.others
    }

    pub fn set_total(&mut self, total: usize) {
        self.solve.others = total - self.n;
    }

    /// The best point.
    #[inline]
    pub fn view(&self) -> View<'_> {
        let Vectors { g, lower, upper, scale, best: [x, z], start, guess, .. } = self.read();
        View { x, z, g, lower, upper, scale, start, guess }
    }

    /// The last point that was evaluated and not adopted, or else the best one before the present.
    #[inline]
    pub fn trial_view(&self) -> View<'_> {
        let [x, z] = self.read().trial;
        View { x, z, ..self.view() }
    }

    /// The best point, and the trial x to be set.
    #[inline]
    pub fn draft(&mut self) -> (View<'_>, &mut [f64]) {
        self.solve.has_step = false;
        let (best, [x, _]) = self.write().split();
        (best, x)
    }

    pub fn measures(&self) -> &Measures {
        &self.solve.best
    }

    pub fn trial_measures(&self) -> &Measures {
        &self.solve.trial
    }

    pub fn certificate(&self) -> &Certificate {
        &self.solve.certificate
    }

    pub fn precision(&self) -> Precision {
        self.solve.precision
    }

    pub fn largest_scale(&self) -> f64 {
        self.solve.largest_scale
    }

    pub fn is_solved(&self) -> bool {
        self.solve.certificate.passes(&self.solve.best)
    }

    /// The current face, with `shift` added to its diagonal.
    #[inline]
    pub fn face<'a>(&'a self, shift: Option<&'a [f64]>) -> Face<'a> {
        let Vectors { free, scale, .. } = self.read();
        let certificate = self.certificate();
        let wants_least_ridge = self.solve.wants_least_ridge || shift.is_some();
        let least_ridge =
            if wants_least_ridge { certificate.rho() } else { certificate.rounding_of_h().max(FIRST_RIDGE) };
        Face { free: &bytemuck::cast_slice(free)[..self.solve.free_count], scale, shift, least_ridge }
    }

    /// Whether later factors are to take the least ridge that will do, as they must if the objective falls along
    /// directions whose curvature a larger one swamps.
    pub fn set_least_ridge(&mut self, wants_least_ridge: bool) {
        self.solve.wants_least_ridge = wants_least_ridge;
    }

    /// 1 for each variable of the current face, else 0.
    pub fn is_free(&self) -> &[f64] {
        self.read().is_free
    }

    /// Moves to the face that `choose` marks, given the best point and the present marks.
    #[inline]
    pub fn set_face<T>(&mut self, choose: impl FnOnce(View, &mut [f64]) -> T) -> T {
        let Vectors { g, lower, upper, scale, best: [x, z], start, is_free, free, guess, .. } = self.write();
        let outcome = choose(View { x, z, g, lower, upper, scale, start, guess: guess.as_deref() }, is_free);
        let free = as_indices(free);
        let mut count = 0;
        for (word, marks) in is_free.chunks(u64::BITS as usize).enumerate() {
            let mut bits = marks.iter().rev().fold(0, |bits, &mark| bits << 1 | u64::from(mark > 0.0));
            while bits != 0 {
                free[count] = word as u32 * u64::BITS + bits.trailing_zeros();
                count += 1;
                bits = bits & (bits - 1);
            }
        }
        self.solve.free_count = count;
        outcome
    }

    pub fn set_ray(&mut self, direction: &[f64]) {
        self.write().ray.copy_from_slice(direction);
        self.solve.has_ray = true;
    }

    pub fn ray(&self) -> &[f64] {
        self.read().ray
    }

    /// Renumbers the variables, by `carry(to, from)`. The trial point and the face are lost.
    pub fn renumber(&mut self, carry: impl Fn(&mut [f64], &[f64])) {
        let SolveState { has_pins, has_kept_x, has_ray, shift, .. } = self.solve;
        if shift.is_some() {
            let (Vectors { trial: [old, _], .. }, spares) = self.write_with_spares();
            for vector in [spares.terms, spares.x, spares.z, spares.g, spares.lower, spares.upper] {
                old.copy_from_slice(vector);
                carry(vector, old);
            }
        }
        let Vectors { g, lower, upper, scale, best: [x, z], trial: [old, _], start, guess, pins, kept_x, ray, .. } =
            self.write();
        let rare = [guess, has_pins.then_some(pins), has_kept_x.then_some(kept_x), has_ray.then_some(ray)];
        for vector in [g, lower, upper, scale, x, z, start].into_iter().chain(rare.into_iter().flatten()) {
            old.copy_from_slice(vector);
            carry(vector, old);
        }
    }
}
