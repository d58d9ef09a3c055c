//! The proof behind a success, which the library shares.
//!
//! Let D be H's diagonal and z the gradient. If μ is at most the least eigenvalue of D⁻¹H, then no feasible point is
//! lower than x by more than
//!
//! gap(μ) = Σᵢ max { −zᵢ t − ½ μ Dᵢ t² : lᵢ ≤ xᵢ + t ≤ uᵢ }.
//!
//! Curvature under ρD is rounding, so μ = ρ is always allowed: a point that is lower still owes that to H's rounding.
//! The gap scales as q does, and does not change with the variables' units.

use crate::lanes::Lanes;
use crate::quad::Quad;

/// The share of q − f that may be left to gain, by default.
pub const FIGURES: f64 = 1e-8;
/// ρ starts at this many roundings.
pub const ROUNDINGS: f64 = 10.0;
/// The square of the share of ρD x that a gradient may have and still count as rounding error.
pub const FORGIVEN: f64 = 0.25;

/// One variable's term of the gap. `reach` is −z / `curvature`, and x may move from `least` to `most`.
#[inline(always)]
pub fn gap_term<L: Lanes>(z: L, curvature: L, reach: L, [least, most]: [L; 2]) -> L {
    let (t, half) = (reach.within(least, most).magnitude(), z.constant(0.5));
    // The second bound is the lesser only if the reach has overflowed.
    t * (z.magnitude() - half * curvature * t).at_least(half * z.magnitude())
}

/// How bounds are read, and what is asked of an answer.
#[derive(Clone, Copy)]
pub struct Rules {
    pub infinity: f64,
    /// Unequal bounds that are closer than this are refused.
    pub narrowest: f64,
    /// The share of q that may be left to gain.
    pub share: f64,
    pub mu: f64,
    pub inverse_mu: f64,
    /// The promise of a point of size 1 whose gradient is all rounding error.
    pub noise: f64,
    /// The objective under which rounding has taken too many figures from a point of size 1.
    pub blur: f64,
    /// A limit on the projected gradient, and whether that may be waived where rounding puts it out of reach.
    pub stop_d: f64,
    pub is_excusable: bool,
}

impl Rules {
    #[inline]
    pub fn new(share: f64) -> Self {
        let rho = ROUNDINGS * f64::EPSILON;
        Self {
            infinity: 1e19,
            narrowest: 0.0,
            share,
            mu: rho,
            inverse_mu: 1.0 / rho,
            noise: FORGIVEN * rho * rho,
            blur: f64::EPSILON / FIGURES,
            stop_d: f64::INFINITY,
            is_excusable: true,
        }
    }

    /// Whether the gap is allowed or the gradient is all rounding error, and x's length has cost q no figures.
    #[inline(always)]
    pub fn proves(&self, point: &Measures) -> bool {
        let (objective, is_in_noise) = (point.objective.abs(), self.is_in_noise(point));
        ((point.gap <= self.share * objective) | is_in_noise | (self.share == f64::INFINITY))
            & (self.blur * point.size <= objective)
            & (objective < f64::INFINITY)
    }

    #[inline(always)]
    pub fn is_in_noise(&self, point: &Measures) -> bool {
        // A size that has underflowed says nothing.
        (point.promise <= self.noise * point.size) & (self.noise * point.size >= f64::MIN_POSITIVE)
    }

    #[inline(always)]
    pub fn passes(&self, point: &Measures) -> bool {
        (point.norm_pg <= self.stop_d) & self.proves(point)
    }
}

/// What is known of a feasible x, from a product of its own.
#[derive(Clone, Copy)]
pub struct Measures<L = f64> {
    pub objective: L,
    pub norm_pg: L,
    pub gap: L,
    /// −zᵀs for the projected step s = clamp(−z / D).
    pub promise: L,
    /// xᵀD x.
    pub size: L,
}

impl<L: Lanes> Measures<L> {
    #[inline(always)]
    pub fn new(zero: L) -> Self {
        Self { objective: zero, norm_pg: zero, gap: zero, promise: zero, size: zero }
    }

    /// Takes in a variable. `inverse` is that of its diagonal entry, or huge if that is zero.
    #[inline(always)]
    pub fn add(&mut self, rules: &Rules, [x, z, g, lower, upper, diagonal, inverse]: [L; 7]) {
        let (least, most, step) = (lower - x, upper - x, -z * inverse);
        self.objective = self.objective.plus(x * x.constant(0.5), z + g);
        self.norm_pg = self.norm_pg.at_least((-z).within(least, most).magnitude());
        self.gap += gap_term(z, diagonal * x.constant(rules.mu), step * x.constant(rules.inverse_mu), [least, most]);
        self.promise = self.promise.minus(z, step.within(least, most));
        self.size = self.size.plus(diagonal * x, x);
    }
}

impl<Q: Quad> Measures<Q> {
    /// Joins the lanes of one problem.
    #[inline(always)]
    pub fn total(&self) -> Measures {
        let [objective, gap, promise, size] = Q::sums([self.objective, self.gap, self.promise, self.size]).unload();
        Measures { objective, norm_pg: self.norm_pg.greatest(), gap, promise, size }
    }
}
