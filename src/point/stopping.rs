//! The stopping test. Every route measures its point, and asks here whether that is an answer.
//!
//! With D the diagonal of H, the *promise* of a point is −zᵀs for the projected step s = clamp(−z / D), which is
//! ‖z‖² in the norm of D⁻¹ if no bound is near. Its *size* is xᵀD x. Both scale as q does, and neither changes with
//! the variables' units. By convexity q(x) − q* ≤ zᵀ(x − x*), which is at most √(promise × size) if x* is no farther
//! from x than the origin is.

use crate::options::{Options, Stopping, default_tolerance};

/// The share of q − f that may be wrong at the default `stop_d`.
const FIGURES: f64 = 1e-8;
/// The test forgives an estimate of D that is too large by the inverse of that share. Above this, a rough one can be more.
const LOOSE: f64 = 1e-6;
/// x has run away along a flat direction when xᵀH x is under this share of its size.
const RUNAWAY_ENERGY: f64 = 1e-12;
/// The residual of a Cholesky solve in doubles is within this many roundings. Narrower data has one, its own.
const SOLVE_ROUNDINGS: f64 = 8.0;
/// Below this size the strict bound costs too little to be worth an estimate.
const ESTIMATED_SIZE: usize = 1000;
/// Three estimates of the least eigenvalue, as multiples of |q| / size, of 1 / n, and of the latest steps' curvature.
/// With the least of them, the error on the benchmark's problems stays under the allowance in every set of units.
const SOFTNESS_OF_X: f64 = 4.0;
const SOFTNESS_OF_MESH: f64 = 10.0;
const SOFTNESS_OF_STEPS: f64 = 0.05;
/// A step's curvature is measured no lower than this.
pub const LEAST_SOFTNESS: f64 = 1e-9;
/// Products are noisy if their error is this many times their rounding. The test allows this many times that error, up
/// to one that would cost the objective its eighth figure unless H is well conditioned.
const NOISY: f64 = 100.0;
const NOISE_MARGIN: f64 = 4.0;
const LOUDEST: f64 = 1e-6;
/// A promise under this has underflowed in part, and no step can be computed from it.
const UNDERFLOW: f64 = 1e-300;

/// What is known of a feasible x, from a product of its own.
#[derive(Clone, Copy)]
pub struct Measures {
    /// Without f.
    pub objective: f64,
    pub norm_pg: f64,
    pub promise: f64,
    /// xᵀH x, and what it would be if H were its diagonal.
    pub energy: f64,
    pub size: f64,
    /// xᵀz over the variables between their bounds: the slope of q as those grow in proportion.
    pub stretch: f64,
    /// The largest term of the promise.
    pub peak: f64,
    /// The least curvature of the latest steps that led here, as a share of the diagonal.
    pub softness: f64,
}

impl Default for Measures {
    fn default() -> Self {
        Self::UNKNOWN
    }
}

impl Measures {
    pub const UNKNOWN: Self = Self {
        objective: 0.0,
        norm_pg: f64::INFINITY,
        promise: f64::INFINITY,
        energy: 0.0,
        size: 0.0,
        stretch: 0.0,
        peak: 0.0,
        softness: 1.0,
    };

    pub fn has_run_away(&self) -> bool {
        self.energy < RUNAWAY_ENERGY * self.size
    }
}

#[derive(Clone, Copy, Default)]
pub struct Test {
    pub stop_d: f64,
    /// The share of q − f that may be wrong. Infinite under GALAHAD's test alone.
    share: f64,
    /// Whether `stop_d` is the default, which rounding may put out of reach.
    is_excusable: bool,
    epsilon: f64,
    is_noisy: bool,
    /// The gradient's rounding error, as a share of x, both in the norms of D.
    noise: f64,
    growth: f64,
    /// If it is estimated, the least eigenvalue of D⁻¹H is taken to be no more than this.
    most_softness: Option<f64>,
}

/// Rounding grows with the length of a sum.
pub fn growth(row_length: usize) -> f64 {
    1.0 + 0.25 * (row_length as f64).sqrt()
}

/// The default `stop_d` of a caller whose machine epsilon is `epsilon`.
#[inline]
pub fn default_stop_d(epsilon: f64) -> f64 {
    if epsilon == f64::EPSILON { default_tolerance::<f64>() } else { default_tolerance::<f32>() }
}

impl Test {
    /// The test for a caller whose machine epsilon is `epsilon`, and whose H has rows of about `row_length` entries.
    #[inline]
    pub fn new(options: &Options, epsilon: f64, row_length: usize) -> Self {
        let default = default_stop_d(epsilon);
        let (stop_d, is_absolute) = (options.stop_d, options.extras.stopping == Stopping::Absolute);
        Self {
            stop_d,
            share: if is_absolute { f64::INFINITY } else { FIGURES * (stop_d * (1.0 / default)).max(1.0) },
            is_excusable: !is_absolute && stop_d == default,
            epsilon,
            is_noisy: false,
            noise: epsilon.max(SOLVE_ROUNDINGS * f64::EPSILON) * growth(row_length),
            growth: growth(row_length),
            most_softness: None,
        }
    }

    /// Estimates what is left to gain as promise / λ, where the bound by convexity would double the work. This suits
    /// an operator on a mesh of `n` points, whose least eigenvalue λ is near 1 / n or shows in x itself.
    pub fn estimate_for_mesh(&mut self, n: usize) {
        self.most_softness = (n >= ESTIMATED_SIZE).then(|| SOFTNESS_OF_MESH / n as f64);
    }

    /// Allows for products that are wrong by `share` of x, if that is only in the last digits of single precision.
    /// `stop_d` then holds without excuse. True if rounding does not explain that error, or an earlier one.
    pub fn admit_noise(&mut self, share: f64) -> bool {
        if share > NOISY * self.noise {
            (self.is_noisy, self.is_excusable) = (true, false);
            self.noise = self.noise.max((NOISE_MARGIN * share).min(LOUDEST));
        }
        self.is_noisy
    }

    pub fn is_absolute(&self) -> bool {
        self.share == f64::INFINITY
    }

    /// Whether so few figures are asked for that the test has no margin left for a rough estimate of D.
    pub fn is_loose(&self) -> bool {
        self.share > LOOSE && !self.is_absolute()
    }

    pub fn is_noisy(&self) -> bool {
        self.is_noisy
    }

    /// The error that is allowed in the objective.
    pub fn allowance(&self, point: &Measures) -> f64 {
        self.share * point.objective.abs()
    }

    /// The promise that leaves no more than the allowance to gain.
    #[inline]
    fn exact_promise(&self, point: &Measures) -> f64 {
        let of_x = point.objective.abs() / point.size.max(f64::MIN_POSITIVE);
        let bounded = self.share * of_x.min(1.0);
        let estimated = |most: f64| (SOFTNESS_OF_X * of_x).min(most).min(SOFTNESS_OF_STEPS * point.softness);
        self.allowance(point) * self.most_softness.map_or(bounded, |most| estimated(most).max(bounded))
    }

    /// The promise of a point of size 1 whose gradient is all rounding error.
    pub fn noise_share(&self) -> f64 {
        self.noise * self.noise
    }

    /// The promise to aim at, near `point`.
    pub fn wanted_promise(&self, point: &Measures) -> f64 {
        if self.is_absolute() { f64::INFINITY } else { self.exact_promise(point).max(self.noise_share() * point.size) }
    }

    /// Whether rounding could explain the gradient. Far enough out along a ray it explains any.
    #[inline]
    pub fn is_in_noise(&self, point: &Measures) -> bool {
        let is_falling = point.has_run_away() && 2.0 * point.objective < point.energy;
        point.promise <= self.noise_share() * point.size + UNDERFLOW && !is_falling
    }

    /// The part of the test that has no units.
    #[inline]
    pub fn is_accurate(&self, point: &Measures) -> bool {
        // An error in proportion to x can hide under the rounding of single precision, but adds up in the stretch.
        let is_unstretched = || {
            let doubt = self.noise * (f64::EPSILON / self.epsilon) * point.size;
            point.stretch.abs() <= (self.allowance(point).sqrt() * point.energy.abs().sqrt()).max(8.0 * doubt)
        };
        self.is_exact(point) || self.is_in_noise(point) && is_unstretched()
    }

    /// Whether x is so far out along H's null space that rounding leaves no figure of xᵀH x.
    pub fn is_adrift(&self, point: &Measures) -> bool {
        point.energy < self.noise * point.size && point.promise > 0.0 && !self.is_absolute()
    }

    /// Whether the point is accurate with no appeal to rounding.
    pub fn is_exact(&self, point: &Measures) -> bool {
        self.is_absolute() || point.promise <= self.exact_promise(point)
    }

    /// Whether nothing but `norm_pg` is left to improve, and that may be excused.
    pub fn is_settled(&self, point: &Measures) -> bool {
        // At worst the terms of a row do not cancel, and its rounding grows with their number.
        let worst_noise = self.noise * 10.0 * self.growth;
        self.is_excusable && point.promise <= worst_noise * worst_noise * point.size && self.is_accurate(point)
    }

    #[inline]
    pub fn passes(&self, point: &Measures) -> bool {
        point.norm_pg <= self.stop_d && self.is_accurate(point)
    }

    /// Whether a point that is as good as rounding allows is an answer.
    #[inline]
    pub fn passes_at_floor(&self, point: &Measures) -> bool {
        point.norm_pg <= self.stop_d || self.is_excusable
    }

    /// The factor by which the gradient has yet to fall.
    pub fn shortfall(&self, point: &Measures) -> f64 {
        let wanted = self.wanted_promise(point).max(f64::MIN_POSITIVE);
        let absolute = point.norm_pg / self.stop_d.max(f64::MIN_POSITIVE);
        // No method gets below rounding, whatever `stop_d` asks.
        let to_noise = (point.promise / (self.noise_share() * point.size)).sqrt();
        absolute.min(to_noise).max((point.promise / wanted).sqrt())
    }
}
