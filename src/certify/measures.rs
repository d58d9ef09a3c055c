//! The sums and maxima by which a point is judged.

use bqp_kernel::proof;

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
    /// The largest Dᵢxᵢ², and the same of x less the start.
    pub size_peak: f64,
    pub move_peak: f64,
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
        size_peak: 0.0,
        move_peak: 0.0,
        energy: 0.0,
        size: 0.0,
        exposure: 0.0,
        travel: 0.0,
        misfit: f64::INFINITY,
    };

    /// What the verdict on a program reads.
    #[inline]
    pub fn of_program(&self) -> proof::Measures {
        let Self { objective, norm_pg, gap, promise, size, .. } = *self;
        proof::Measures { objective, norm_pg, gap, promise, size }
    }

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
