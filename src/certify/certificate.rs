//! What one solve asks of its answer, as it learns of H. The verdict itself is the kernel crate's for a program, and
//! `fit.rs`'s for a fit. D is H's diagonal, z the gradient, and ρD the rounding of H.

use bqp_kernel::proof::Findings;
use bqp_kernel::proof::{Rules, Verdict};
use bqp_kernel::tolerances::{
    DATA_ROUNDING, GRADIENT_NOISE_SQ, MAX_DATA_ROUNDINGS, MAX_OBJECTIVE_ROUNDING, MAX_PRODUCT_NOISE,
    MAX_PRODUCT_ROUNDINGS, MAX_ZERO_CURVATURE, OBJECTIVE_TOLERANCE, RHO_MARGIN, RHO_PER_EPSILON, ROW_TAU,
    ROW_TAU_PER_MU, TAU, TAU_PER_MU, UNDERFLOW,
};

use super::fit::FitCertificate;
use super::measures::Measures;
use crate::base::pass::Lanes;
use crate::types::options::{LARGEST_DATA_EPSILON, Options, Stopping, default_tolerance};

/// An estimate of D follows the norms of the rows, which exceed their diagonal entries, though seldom by more than this.
const TRUST_IN_ESTIMATE: f64 = 1.0 / 16.0;
/// With a learned H, the tolerances are multiplied by this.
const MARGIN: f64 = 0.5;
/// The loop aims at a τ of this, or with a proved μ at the second multiple of it. The rows then mostly pass at once.
const AIM: f64 = 5e-11;
const X_AIM: f64 = 5e-5;
/// The square of the factor by which the move to the answer is taken to exceed a step by the diagonal alone.
const LONGER_MOVE: f64 = 1e4;

/// What a solve asks of its answer, and what it has found out about H.
#[derive(Clone, Copy, Default)]
pub struct Certificate {
    rules: Rules,
    fit: Option<FitCertificate>,
    /// The relative error of H and g.
    epsilon: f64,
    /// The rounding error of a product H x is up to ρ D x, and that of a curvature dᵀH d up to ρ dᵀD d.
    rho: f64,
    /// A gradient is rounding error if zᵀD⁻¹z ≤ this × ρ² xᵀD x.
    noise_level: f64,
    /// The caller's own threshold for curvature.
    zero_curvature: f64,
    /// H's diagonal is at least this times D.
    trust: f64,
    /// A μ that has been proved, or given.
    least_mu: f64,
    is_of_correction: bool,
    given_max_term: Option<f64>,
}

impl Certificate {
    /// For a caller whose reals have the machine epsilon `epsilon`, while the products are in doubles.
    #[inline]
    pub fn new(options: &Options, epsilon: f64) -> Self {
        let Options { stop_d, extras, .. } = options;
        let data_epsilon = epsilon.max(extras.data_epsilon.within(0.0, LARGEST_DATA_EPSILON));
        let tolerance = Self::tolerance_for(options, epsilon);
        // A solve that only proposes a step leaves x to the one that it serves.
        let settles_x = tolerance <= OBJECTIVE_TOLERANCE && extras.assumed_mu == 0.0;
        let rules = Rules {
            infinity: options.infinite_bound(),
            narrowest: options.identical_bounds_tol.max(0.0),
            tolerance,
            negligible: UNDERFLOW,
            min_objective_ratio: if tolerance == f64::INFINITY {
                0.0
            } else {
                data_epsilon / OBJECTIVE_TOLERANCE.max(MAX_DATA_ROUNDINGS * data_epsilon)
            },
            stop_d: *stop_d,
            may_waive_stop_d: !options.insists_on_stop_d(epsilon),
            tau: if settles_x { TAU } else { f64::INFINITY },
            row_tau: ROW_TAU,
            has_extra_precision: settles_x && data_epsilon == f64::EPSILON,
            ..Rules::default()
        };
        let mut certificate = Self {
            rules,
            fit: None,
            epsilon: data_epsilon,
            rho: RHO_PER_EPSILON * f64::EPSILON,
            // The default stands for the rounding of the products, whatever the caller's type.
            zero_curvature: (options.zero_curvature * (f64::EPSILON / epsilon)).within(0.0, MAX_ZERO_CURVATURE),
            noise_level: GRADIENT_NOISE_SQ,
            trust: 1.0,
            least_mu: extras.assumed_mu,
            is_of_correction: false,
            given_max_term: None,
        };
        certificate.update_rules();
        certificate
    }

    /// The relative tolerance on the objective, for a caller whose machine epsilon is `epsilon`.
    #[inline]
    pub fn tolerance_for(Options { stop_d, extras, .. }: &Options, epsilon: f64) -> f64 {
        let default = default_tolerance(epsilon);
        match extras.tolerance {
            _ if extras.stopping == Stopping::Absolute => f64::INFINITY,
            Some(tolerance) => tolerance,
            None if *stop_d > default => OBJECTIVE_TOLERANCE * (stop_d / default),
            None => OBJECTIVE_TOLERANCE,
        }
    }

    /// The rules for a route in doubles that learns nothing of H.
    #[inline]
    pub fn rules_for(options: &Options) -> Rules {
        Self::new(options, f64::EPSILON).rules
    }

    pub fn of_fit(fit: FitCertificate) -> Self {
        let FitCertificate { rules, rho, epsilon, .. } = fit;
        let zero_curvature = epsilon * epsilon;
        Self { rules, fit: Some(fit), epsilon, rho, zero_curvature, noise_level: GRADIENT_NOISE_SQ, ..Self::default() }
    }

    /// Brings the rules up to date with ρ and μ.
    #[inline]
    fn update_rules(&mut self) {
        let mu = self.mu();
        let rules = &mut self.rules;
        rules.mu = mu;
        rules.inverse_mu = 1.0 / mu;
        rules.noise_factor = self.noise_level * self.rho * self.rho;
        rules.rho = rules.rho.max(self.rho).max(DATA_ROUNDING * self.epsilon);
        rules.tau = rules.tau.max(TAU_PER_MU * self.least_mu);
        rules.row_tau = rules.row_tau.max(ROW_TAU_PER_MU * self.least_mu);
        if let Some(fit) = &mut self.fit {
            fit.rules = *rules;
            fit.rho = self.rho;
        }
    }

    #[inline]
    pub fn rules(&self) -> &Rules {
        &self.rules
    }

    /// The rules for a route that cannot leave x far out along a null space, or that has brought it back.
    #[inline]
    pub fn rules_without_drift(&self) -> Rules {
        let min_objective_ratio =
            if self.rules.has_extra_precision { f64::EPSILON / MAX_OBJECTIVE_ROUNDING } else { 0.0 };
        Rules { min_objective_ratio, ..self.rules }
    }

    #[inline]
    pub fn fit(&self) -> Option<&FitCertificate> {
        self.fit.as_ref()
    }

    #[inline]
    pub fn is_fit(&self) -> bool {
        self.fit.is_some()
    }

    pub fn has_linear_term(&self) -> bool {
        self.fit.is_some_and(|fit| fit.has_linear_term)
    }

    /// The verdict on the `point` at which the loop has ended.
    pub fn verdict(&self, point: &Measures, rows: Findings) -> Verdict {
        match &self.fit {
            Some(fit) => fit.verdict(point, || rows),
            None => self.rules_without_drift().verdict(&point.of_program(), true, || rows),
        }
    }

    /// For the correction of an answer, which may end at this `predicted_decrease`. A fit's has no b, and the gradient for a linear term.
    pub fn for_correction(mut self, predicted_decrease: f64) -> Self {
        self.is_of_correction = true;
        self.given_max_term = None;
        self.rules.stop_d = f64::INFINITY;
        self.rules.tolerance = OBJECTIVE_TOLERANCE;
        self.rules.negligible = predicted_decrease.max(UNDERFLOW);
        if let Some(fit) = &mut self.fit {
            fit.b_sq = 0.0;
            fit.has_linear_term = true;
            fit.stop_residual_sq = 0.0;
            fit.backward_tolerance = 0.0;
        }
        self.update_rules();
        self
    }

    /// What a point has to lessen in order to pass. A fit's gap says little until it is nothing.
    #[inline]
    pub fn remainder(&self, point: &Measures) -> f64 {
        if self.is_fit() { point.predicted_decrease } else { point.gap }
    }

    #[inline]
    pub fn stop_d(&self) -> f64 {
        self.rules.stop_d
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

    /// Steps treat d as flat if dᵀH d ≤ this × dᵀD d.
    #[inline]
    pub fn flat(&self) -> f64 {
        if self.is_fit() { self.zero_curvature } else { self.rho.max(self.zero_curvature) }
    }

    /// The rounding error of H or of its products, relative to D.
    #[inline]
    pub fn rounding_of_h(&self) -> f64 {
        self.rho.max(RHO_PER_EPSILON * self.epsilon)
    }

    /// Asks for less than is needed, so that the point still passes when other products have rounded it anew.
    pub fn leave_margin(&mut self) {
        self.rules.tolerance *= MARGIN;
        self.rules.tau *= MARGIN;
        self.rules.row_tau *= MARGIN;
        self.noise_level *= MARGIN;
        self.update_rules();
    }

    /// Takes note that a row has so many `terms`, whose sum may be wrong by terms × ε / 2 of their magnitudes. It comes
    /// near that where many are too small to change it, as in a control loop's long horizon.
    #[inline]
    pub fn admit_row_length(&mut self, terms: usize) {
        self.rules.rho = self.rules.rho.max(0.125 * terms as f64 * f64::EPSILON);
    }

    /// Takes note that D is only an estimate.
    pub fn distrust_scale(&mut self) {
        self.trust = TRUST_IN_ESTIMATE;
        self.update_rules();
    }

    pub fn is_scale_estimated(&self) -> bool {
        self.trust == TRUST_IN_ESTIMATE
    }

    /// Takes note that x or the products are rounded as the data is, and that a predicted decrease up to `underflow` is lost.
    pub fn admit_rounding(&mut self, underflow: f64) {
        self.rho = self.rounding_of_h();
        self.rules.negligible = self.rules.negligible.max(underflow);
        self.rules.has_extra_precision = false;
        self.update_rules();
    }

    /// Takes note that H, or a product with it, is wrong by `relative_error` × D. True if that has raised ρ.
    pub fn admit_error(&mut self, relative_error: f64) -> bool {
        let is_raised = RHO_MARGIN * relative_error > self.rho
            && (relative_error <= MAX_PRODUCT_NOISE || self.explains(relative_error));
        if is_raised {
            self.rho = RHO_MARGIN * relative_error;
            self.update_rules();
        }
        is_raised
    }

    /// Whether the data's rounding explains this relative error.
    pub fn explains(&self, relative_error: f64) -> bool {
        relative_error <= (MAX_DATA_ROUNDINGS * self.epsilon).max(MAX_PRODUCT_ROUNDINGS * f64::EPSILON)
    }

    /// Whether it explains all that has raised ρ.
    pub fn is_only_rounding(&self) -> bool {
        self.explains(self.rho / RHO_MARGIN)
    }

    /// Takes a lower bound on the least eigenvalue of D⁻¹H. True if that has raised μ.
    #[inline]
    pub fn admit_mu(&mut self, mu: f64) -> bool {
        let before = self.mu();
        self.least_mu = self.least_mu.max(mu);
        self.update_rules();
        self.mu() > before
    }

    /// Takes over what has been found with other products by the same H.
    pub fn inherit(&mut self, other: &Self) {
        self.rho = self.rho.max(other.rho);
        self.admit_mu(other.least_mu);
    }

    pub fn is_absolute(&self) -> bool {
        self.rules.tolerance == f64::INFINITY
    }

    /// The predicted decrease of a gradient that is all rounding error, over `error_scale_sq`.
    #[inline]
    pub fn noise_factor(&self) -> f64 {
        self.rules.noise_factor
    }

    #[inline]
    pub fn noise(&self, point: &Measures) -> f64 {
        self.rules.noise(point.error_scale_sq)
    }

    /// Whether rounding could explain the gradient.
    #[inline]
    pub fn is_in_noise(&self, point: &Measures) -> bool {
        point.predicted_decrease <= self.noise(point)
    }

    /// The largest gap that passes.
    #[inline]
    pub fn allowance(&self, point: &Measures) -> f64 {
        match &self.fit {
            Some(fit) => fit.allowance(point),
            None if self.is_absolute() => f64::INFINITY,
            None => self.rules.tolerance * point.objective.abs(),
        }
    }

    /// Whether the objective has its proof, which has no units.
    #[inline]
    pub fn is_proved(&self, point: &Measures) -> bool {
        self.fit.as_ref().map_or_else(|| self.rules.is_proved(&point.of_program()), |fit| fit.is_proved(point))
    }

    /// Whether a point has nothing but underflow to prove it.
    #[inline]
    pub fn rests_on_underflow(&self, point: &Measures) -> bool {
        !Rules { negligible: 0.0, ..self.rules }.is_proved(&point.of_program())
    }

    /// Whether ε xᵀD x > max(10⁻⁸, 100 ε) |q|, for the data's ε.
    #[inline]
    pub fn is_objective_imprecise(&self, point: &Measures) -> bool {
        self.fit.as_ref().map_or_else(
            || self.rules.is_objective_imprecise(&point.of_program()),
            |fit| fit.is_objective_imprecise(point),
        )
    }

    /// Whether x lies so far out along H's null space that xᵀH x is all rounding error.
    #[inline]
    pub fn is_far_in_null_space(&self, point: &Measures) -> bool {
        point.x_hx < (RHO_PER_EPSILON * self.flat()).max(self.epsilon) * point.x_dx
    }

    /// The `max_term` at which the rows are likely to pass, once x has `moved` so far from its start. A fit with no linear term goes
    /// to its rounding in any case.
    #[inline]
    fn target_max_term(&self, point: &Measures, moved: f64) -> f64 {
        let has_aim =
            self.rules.settles_x() && self.fit.as_ref().is_none_or(|fit| fit.has_linear_term && !fit.is_enough(point));
        let tau = AIM.max(X_AIM * self.least_mu);
        // A correction has no start of its own.
        let distance_sq = if self.is_of_correction { point.max_x_term } else { point.max_x_term.min(moved) };
        let rounding_sq = 0.25 * self.rules.rho.powi(2) * point.max_x_term;
        self.given_max_term.unwrap_or(if has_aim { (tau * tau * distance_sq).max(rounding_sq) } else { f64::INFINITY })
    }

    /// Has the loop aim at this `max_term` instead.
    pub fn aim_at(&mut self, max_term: f64) {
        self.given_max_term = Some(max_term);
    }

    /// Whether the loop may end at a point, and ask for the verdict.
    #[inline]
    pub fn passes(&self, point: &Measures) -> bool {
        self.rules.meets_stop_d(point.norm_pg, false)
            && self.is_proved(point)
            && (point.max_term <= self.target_max_term(point, point.max_move_term) || self.is_in_noise(point))
    }

    /// The same for a point that no step improves.
    #[inline]
    pub fn passes_at_floor(&self, point: &Measures) -> bool {
        self.rules.meets_stop_d(point.norm_pg, true) && self.is_proved(point)
    }

    /// The predicted decrease at which a point near this one should pass. The gap falls at least as fast as the gradient.
    pub fn wanted_decrease(&self, point: &Measures) -> f64 {
        let allowance = self.allowance(point);
        let by_bounds = point.predicted_decrease * (allowance / point.gap).min(1.0).powi(2);
        let target_max_term = self.target_max_term(point, point.max_move_term.max(LONGER_MOVE * point.max_term));
        let by_rows = target_max_term * (point.predicted_decrease / point.max_term).max(1.0);
        let by_backward_error = self.fit.map_or(0.0, |fit| fit.backward_tolerance.powi(2) * point.error_scale_sq);
        (2.0 * self.mu() * allowance).max(by_bounds).min(by_rows).max(self.noise(point)).max(by_backward_error)
    }

    /// The factor by which the gradient has yet to fall.
    pub fn shortfall(&self, point: &Measures) -> f64 {
        let wanted = self.wanted_decrease(point).max(f64::MIN_POSITIVE);
        let absolute = point.norm_pg / self.stop_d().max(f64::MIN_POSITIVE);
        // No method gets below rounding, whatever `stop_d` asks.
        let to_noise = (point.predicted_decrease / self.noise(point)).sqrt();
        absolute.min(to_noise).max((point.predicted_decrease / wanted).sqrt())
    }
}
