//! The proof behind status 0. Every route measures its point, and asks here whether that is an answer.
//! The gap is defined in the kernel crate, with D for H's diagonal, z for the gradient and ρD for rounding.
//!
//! A fit's gradient Aᵀr has the rounding of r, not of x, and its curvature ‖A d‖² the square of that. Its gap leaves out
//! the slope that A's rounding explains, and must be nothing: the backward error of Karlson and Waldén (1997) is then a
//! few roundings. It also is if r is all rounding.

use bqp_kernel::proof::{FIGURES, FORGIVEN, ROUNDINGS, Rules};

use crate::base::pass::Lanes;
use crate::options::{LARGEST_DATA_EPSILON, Options, Stopping, default_tolerance};

/// ρ rises to this multiple of an error that has been seen, which leaves room for the next to be larger.
const MARGIN: f64 = 8.0;
/// An error beyond this many of the data's roundings is a fault of the data, and excuses no `stop_d`.
const WORST_ROUNDINGS: f64 = 100.0;
/// A product with long rows can have this many roundings of its own.
const LONGEST_SUM: f64 = 1e4;
/// In doubles, an error up to this is borne all the same: H or its products may have passed through single precision.
const LOUDEST: f64 = 4.0 * f32::EPSILON as f64;
/// The largest `zero_curvature` that is heeded.
const LARGEST_FLAT: f64 = 1e-6;
/// An estimate of D follows the norms of the rows, which exceed their diagonal entries, though seldom by more than this.
const TRUST_IN_ESTIMATE: f64 = 1.0 / 16.0;
/// The share of the gap that is aimed at with a learned H.
const ROOM: f64 = 0.5;
/// A promise under this has underflowed in part, and no step can be computed from it.
const UNDERFLOW: f64 = 1e-300;
/// A fit's methods aim at a backward error of one rounding. An answer may have this many.
pub const BACKWARD_ROUNDINGS: f64 = 8.0;
/// r is computed anew once the steps have left it with this many times a new product's rounding.
const DRIFT: f64 = 3.0;

/// What is known of a feasible x, from a product of its own.
#[derive(Clone, Copy)]
pub struct Measures {
    /// Without f.
    pub objective: f64,
    pub norm_pg: f64,
    pub gap: f64,
    /// −zᵀs for the projected step s = clamp(−z / D): the square of z's norm, if no bound is near.
    pub promise: f64,
    /// The largest term of the promise.
    pub peak: f64,
    /// xᵀH x, for a fit only an upper bound, and xᵀD x.
    pub energy: f64,
    pub size: f64,
    /// The square of what the gradient's rounding is in proportion to: the size, or for a fit ‖r‖².
    pub exposure: f64,
    /// The sum of the sizes of all that has been added to a fit's r, each with its rounding.
    pub travel: f64,
    /// A fit's ‖A x − b‖², without the ridge. Infinite if that is not known.
    pub misfit: f64,
}

impl Measures {
    pub const UNKNOWN: Self = Self {
        objective: 0.0,
        norm_pg: f64::INFINITY,
        gap: f64::INFINITY,
        promise: f64::INFINITY,
        peak: 0.0,
        energy: 0.0,
        size: 0.0,
        exposure: 0.0,
        travel: 0.0,
        misfit: f64::INFINITY,
    };

    /// The objective. If the rounding of xᵀH x may have reached its ninth figure, the `exact` one takes its place.
    #[inline]
    pub fn refined_objective(&self, exact: impl FnOnce() -> Option<f64>) -> f64 {
        let exact = (f64::EPSILON * self.size > 1e-9 * self.objective.abs()).then(exact).flatten();
        exact
            .filter(|exact| exact.is_finite())
            .map_or(self.objective, |exact| self.objective + 0.5 * (exact - self.energy))
    }
}

impl Default for Measures {
    fn default() -> Self {
        Self::UNKNOWN
    }
}

/// What a solve asks of its answer, and what it has found out about H.
#[derive(Clone, Copy, Default)]
pub struct Certificate {
    pub stop_d: f64,
    /// The share of q − f that may be left to gain. Infinite under GALAHAD's test alone.
    share: f64,
    /// Whether `stop_d` is the default, which rounding may put out of reach.
    is_excusable: bool,
    /// The relative error of H and g.
    epsilon: f64,
    /// The share of the diagonal that rounding takes from a product, and so from a curvature.
    rho: f64,
    /// The square of the share of ρD x that a gradient may have and still count as rounding error.
    forgiven: f64,
    /// The caller's own threshold for curvature.
    zero_curvature: f64,
    /// The share of D that H's diagonal can be taken to reach.
    trust: f64,
    /// A μ that has been proved, or given.
    least_mu: f64,
    /// The promise that underflow explains.
    underflow: f64,
    /// The relative error of a fit's r. Zero if this is no fit.
    of_residual: f64,
    /// A fit's ‖b‖².
    pub b_square: f64,
    /// Whether a fit has a linear term, and the misfit that is enough for it, if that is not zero.
    pub has_linear_term: bool,
    pub enough_misfit: f64,
}

impl Certificate {
    /// For a caller whose reals have the machine epsilon `epsilon`, while the products are in doubles.
    #[inline]
    pub fn new(options: &Options, epsilon: f64) -> Self {
        let (default, Options { stop_d, extras, .. }) = (default_tolerance(epsilon), options);
        let (is_absolute, data_epsilon) =
            (extras.stopping == Stopping::Absolute, epsilon.max(extras.data_epsilon.within(0.0, LARGEST_DATA_EPSILON)));
        let share = extras.tolerance.unwrap_or(FIGURES * (stop_d * (1.0 / default)).max(1.0));
        Self {
            stop_d: *stop_d,
            share: if is_absolute { f64::INFINITY } else { share },
            is_excusable: !options.insists_on_stop_d(epsilon),
            epsilon: data_epsilon,
            rho: ROUNDINGS * f64::EPSILON,
            // The default stands for the rounding of the products, whatever the caller's type.
            zero_curvature: (options.zero_curvature * (f64::EPSILON / epsilon)).within(0.0, LARGEST_FLAT),
            forgiven: FORGIVEN,
            trust: 1.0,
            least_mu: extras.assumed_mu,
            underflow: UNDERFLOW,
            ..Self::default()
        }
    }

    /// The same test, in the kernel's terms.
    #[inline]
    pub fn rules(options: &Options) -> Rules {
        let own = Self::new(options, f64::EPSILON);
        Rules {
            infinity: options.infinite_bound(),
            narrowest: options.identical_bounds_tol.max(0.0),
            share: own.share,
            mu: own.mu(),
            inverse_mu: 1.0 / own.mu(),
            noise: own.noise_share(),
            blur: if own.is_absolute() { 0.0 } else { own.epsilon / FIGURES.max(WORST_ROUNDINGS * own.epsilon) },
            stop_d: own.stop_d,
            is_excusable: own.is_excusable,
        }
    }

    /// For a fit whose data has the relative error `epsilon`, and whose products with columns of this mean `length` have
    /// `of_products`. Given a `stop_d`, that is the whole test.
    pub fn of_fit([epsilon, of_products]: [f64; 2], length: f64, b_square: f64, stop_d: Option<f64>) -> Self {
        let rounding = epsilon.max(f64::EPSILON * (4.0 + 0.25 * length.sqrt()));
        Self {
            stop_d: stop_d.unwrap_or(f64::INFINITY),
            share: stop_d.map_or(0.0, |_| f64::INFINITY),
            epsilon,
            rho: BACKWARD_ROUNDINGS * rounding,
            zero_curvature: epsilon * epsilon,
            forgiven: FORGIVEN,
            of_residual: of_products,
            b_square,
            ..Self::default()
        }
    }

    /// Takes note of a fit's linear term. It is then a program too, and so has its answer with this `tolerance`.
    pub fn admit_linear_term(&mut self, tolerance: Option<f64>) {
        (self.has_linear_term, self.share) = (true, self.share.max(tolerance.unwrap_or(FIGURES)));
    }

    /// Whether a fit's r is within so many roundings of zero, and its objective can be no lower.
    #[inline]
    pub fn is_exact(&self, point: &Measures, roundings: f64) -> bool {
        !self.has_linear_term && 0.5 * point.exposure <= roundings * roundings * self.residual_noise(point)
    }

    /// The share of xᵀD x + ‖b‖² that such an r's square has.
    #[inline]
    pub fn exact_share(&self, roundings: f64) -> f64 {
        2.0 * (roundings * self.of_residual).powi(2)
    }

    /// Whether the caller of a fit wants no more.
    #[inline]
    pub fn is_enough(&self, point: &Measures) -> bool {
        point.misfit < self.enough_misfit || self.is_absolute() && point.norm_pg <= self.stop_d
    }

    #[inline]
    pub fn is_fit(&self) -> bool {
        self.of_residual > 0.0
    }

    /// One rounding of a fit's z, as a share of the lengths of r and of the column.
    pub fn rounding(&self) -> f64 {
        self.rho / BACKWARD_ROUNDINGS
    }

    /// The lesser of two cheap bounds on a fit's backward error, in roundings.
    pub fn backward_error(&self, point: &Measures) -> f64 {
        let by_slope = point.peak / (self.rounding().powi(2) * point.exposure);
        let by_residual =
            if self.has_linear_term { f64::INFINITY } else { 0.5 * point.exposure / self.residual_noise(point) };
        if self.is_enough(point) || point.peak == 0.0 { 0.0 } else { by_slope.min(by_residual).sqrt() }
    }

    /// The objective of a fit whose r is all rounding.
    #[inline]
    fn residual_noise(&self, point: &Measures) -> f64 {
        self.of_residual.powi(2) * (point.size + self.b_square)
    }

    /// Whether a fit's r has more rounding than a new product would give it.
    #[inline]
    pub fn has_drifted(&self, point: &Measures) -> bool {
        point.travel > DRIFT * DRIFT * (point.size + self.b_square)
    }

    /// How much of the gain of a fit's step, whose size is `stride`, could be the rounding that it adds to r.
    #[inline]
    pub fn rounding_of_step(&self, from: &Measures, stride: f64) -> f64 {
        let rounding = || self.epsilon * stride.sqrt();
        if stride <= from.size + self.b_square { 0.0 } else { rounding() * (from.exposure.sqrt() + rounding()) }
    }

    /// What a point has to lessen in order to pass. A fit's gap says little until it is nothing.
    #[inline]
    pub fn remainder(&self, point: &Measures) -> f64 {
        if self.is_fit() { point.promise } else { point.gap }
    }

    pub fn epsilon(&self) -> f64 {
        self.epsilon
    }

    #[inline]
    pub fn rho(&self) -> f64 {
        self.rho
    }

    #[inline]
    pub fn mu(&self) -> f64 {
        self.least_mu.max(if self.is_fit() { self.flat() } else { self.trust * self.rounding_of_h() })
    }

    /// Steps take curvature up to this share of the diagonal for none.
    #[inline]
    pub fn flat(&self) -> f64 {
        if self.is_fit() { self.zero_curvature } else { self.rho.max(self.zero_curvature) }
    }

    /// The share of the diagonal that the rounding of H, or of its products, may have taken.
    #[inline]
    pub fn rounding_of_h(&self) -> f64 {
        self.rho.max(ROUNDINGS * self.epsilon)
    }

    /// Asks for less than is needed, so that the point still passes when other products have rounded it anew.
    pub fn leave_room(&mut self) {
        (self.share, self.forgiven) = (ROOM * self.share, ROOM * self.forgiven);
    }

    /// Takes note that D is only an estimate.
    pub fn distrust_scale(&mut self) {
        self.trust = TRUST_IN_ESTIMATE;
    }

    /// Takes note that x or the products are rounded as the data is, and that a promise up to `underflow` is lost.
    pub fn admit_rounding(&mut self, underflow: f64) {
        (self.rho, self.underflow) = (self.rounding_of_h(), self.underflow.max(underflow));
    }

    /// Takes note that H, or a product with it, is wrong by `share` of the diagonal. True if that has raised ρ.
    pub fn admit_error(&mut self, share: f64) -> bool {
        let is_raised = MARGIN * share > self.rho && (share <= LOUDEST || self.explains(share));
        self.rho = if is_raised { MARGIN * share } else { self.rho };
        is_raised
    }

    /// Whether the data's rounding explains an error of this share.
    pub fn explains(&self, share: f64) -> bool {
        share <= (WORST_ROUNDINGS * self.epsilon).max(LONGEST_SUM * f64::EPSILON)
    }

    /// Whether it explains all that has raised ρ.
    pub fn is_only_rounding(&self) -> bool {
        self.explains(self.rho / MARGIN)
    }

    /// Takes a lower bound on the least eigenvalue of D⁻¹H. True if that has raised μ.
    pub fn admit_mu(&mut self, mu: f64) -> bool {
        let before = self.mu();
        self.least_mu = self.least_mu.max(mu);
        self.mu() > before
    }

    /// Takes over what has been found with other products by the same H.
    pub fn inherit(&mut self, other: &Self) {
        (self.rho, self.least_mu) = (self.rho.max(other.rho), self.least_mu.max(other.least_mu));
    }

    pub fn is_absolute(&self) -> bool {
        self.share == f64::INFINITY
    }

    /// The promise of a point of exposure 1 whose gradient is all rounding error.
    #[inline]
    pub fn noise_share(&self) -> f64 {
        self.forgiven * self.rho * self.rho
    }

    #[inline]
    fn noise(&self, point: &Measures) -> f64 {
        self.noise_share() * point.exposure + self.underflow
    }

    /// Whether rounding could explain the gradient.
    #[inline]
    pub fn is_in_noise(&self, point: &Measures) -> bool {
        point.promise <= self.noise(point)
    }

    /// The share of q − f that may be left to gain.
    #[inline]
    pub fn allowance(&self, point: &Measures) -> f64 {
        if self.is_absolute() {
            f64::INFINITY
        } else {
            self.share * point.objective.abs() + BACKWARD_ROUNDINGS.powi(2) * self.residual_noise(point)
        }
    }

    /// The part of the test that has no units. The gap of a gradient that is all rounding error is at most ρ xᵀD x / 4,
    /// which is the rounding of q.
    #[inline]
    pub fn is_proved(&self, point: &Measures) -> bool {
        point.gap <= self.allowance(point) || self.is_in_noise(point) || point.misfit < self.enough_misfit
    }

    /// Whether a point has nothing but underflow to prove it.
    #[inline]
    pub fn rests_on_underflow(&self, point: &Measures) -> bool {
        !Self { underflow: 0.0, ..*self }.is_proved(point)
    }

    /// Whether the rounding of q takes its eighth figure, or two of those that the data has. A fit's x must also
    /// be thirty times as long as b, and it is r's tenth figure that counts.
    #[inline]
    pub fn is_blurred(&self, point: &Measures) -> bool {
        if self.is_fit() {
            return point.size > 1e3 * self.b_square && self.epsilon.powi(2) * point.size > 1e-20 * point.exposure;
        }
        self.epsilon * point.size > FIGURES.max(WORST_ROUNDINGS * self.epsilon) * point.objective.abs()
            && !self.is_absolute()
    }

    /// Whether x lies so far out along H's null space that rounding leaves no figure of xᵀH x.
    #[inline]
    pub fn is_adrift(&self, point: &Measures) -> bool {
        point.energy < (ROUNDINGS * self.flat()).max(self.epsilon) * point.size
    }

    #[inline]
    pub fn passes(&self, point: &Measures) -> bool {
        point.norm_pg <= self.stop_d && self.is_proved(point)
    }

    /// Whether a point that no step improves is an answer.
    #[inline]
    pub fn passes_at_floor(&self, point: &Measures) -> bool {
        (point.norm_pg <= self.stop_d || self.is_excusable()) && self.is_proved(point)
    }

    pub fn is_excusable(&self) -> bool {
        self.is_excusable && self.is_only_rounding()
    }

    /// The promise at which the gap should be allowed, near `point`. The gap falls at least as fast as the gradient.
    pub fn wanted_promise(&self, point: &Measures) -> f64 {
        let allowance = self.allowance(point);
        let by_bounds = point.promise * (allowance / point.gap).min(1.0).powi(2);
        (2.0 * self.mu() * allowance).max(by_bounds).max(self.noise(point))
    }

    /// The factor by which the gradient has yet to fall.
    pub fn shortfall(&self, point: &Measures) -> f64 {
        let wanted = self.wanted_promise(point).max(f64::MIN_POSITIVE);
        let absolute = point.norm_pg / self.stop_d.max(f64::MIN_POSITIVE);
        // No method gets below rounding, whatever `stop_d` asks.
        let to_noise = (point.promise / self.noise(point)).sqrt();
        absolute.min(to_noise).max((point.promise / wanted).sqrt())
    }
}
