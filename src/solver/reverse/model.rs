//! The outer loop's model of an H that only the caller can multiply by.

use super::learn::{self, Learned, Lesson};
use super::port::converse;
use super::{Request, equilibrate};
use crate::base::context::WORK_BETWEEN_READINGS;
use crate::base::pass::{dot, pass};
use crate::base::{Context, Flow, OutOfMemory, Stop, memory};
use crate::linear::cg::{Goal, System};
use crate::solver::face;
use crate::solver::outer::{self, Model};
use crate::solver::state::{self, State};
use crate::{Error, Method};

/// Products spent before H's columns are asked for: about what learning and storing a sparse H costs.
const PRODUCTS_BEFORE_LEARNING: usize = 12;
/// A search passes at most this many breakpoints by single columns. Beyond that backtracking is cheaper.
const BREAKPOINT_BUDGET: usize = 8;
/// Random vectors whose curvature estimates the diagonal along a ray.
const PROBES: u64 = 4;
/// Sweeps that bring a spread too small to notice to within a factor of a few.
const FINE_SWEEPS: u64 = 3;
/// Rounding can cost figures only if xᵀH x is under this share of its size.
const SOFT: f64 = 1e-2;

/// The questions that can be put to the caller.
pub struct Caller {
    pub products: usize,
    /// The nonzeros of the last column asked for.
    pub column: Vec<(u32, f64)>,
    /// The one nonzero of the caller's v, if it has just one.
    last_column: Option<usize>,
    preconditions: bool,
    /// What was wrong with the caller's last answer.
    complaint: Result<(), Error>,
}

impl Caller {
    fn hear(&mut self, answer: Result<(), Error>) -> Flow {
        self.complaint = answer;
        answer.map_err(|_| Stop::NotFinite)
    }

    async fn ask(&mut self, context: &Context, request: Request, v: &[f64], support: &[f64], out: &mut [f64]) -> Flow {
        // Nothing is known of what a product costs, so a limit is checked after each.
        context.count(WORK_BETWEEN_READINGS);
        (self.products, self.last_column) = (self.products + 1, None);
        let read_at = (request == Request::Precondition).then_some(support);
        let answer = converse(|port| port.ask(request, v, support), |port| port.read(out, read_at)).await;
        self.hear(answer)
    }

    pub async fn product(&mut self, context: &Context, v: &[f64], out: &mut [f64]) -> Flow {
        self.ask(context, Request::Product, v, v, out).await
    }

    /// A product that names v's nonzeros, if they are few enough to spare the caller work.
    async fn sparse_product(&mut self, context: &Context, v: &[f64], out: &mut [f64]) -> Flow {
        let nonzeros = v.iter().filter(|&&value| value != 0.0).count();
        let request = if nonzeros > 0 && 2 * nonzeros <= v.len() { Request::SparseProduct } else { Request::Product };
        self.ask(context, request, v, v, out).await
    }

    /// Fills `column` with column `j`.
    #[inline(always)]
    pub async fn fetch_column(&mut self, request: Request, j: usize) -> Flow {
        let (last, column) = (self.last_column.replace(j), &mut self.column);
        column.clear();
        let answer =
            converse(|port| port.ask_column(request, j, last), |port| port.read_nonzeros(request, column)).await;
        self.hear(answer)
    }
}

impl System for Caller {
    async fn multiply(&mut self, context: &Context, _: &[f64], p: &[f64], q: &mut [f64]) -> Flow<f64> {
        self.sparse_product(context, p, q).await?;
        Ok(dot(&context.team, [], [p, q], [])[0])
    }

    async fn precondition(&mut self, context: &Context, weight: &[f64], r: &[f64], y: &mut [f64]) -> Flow<bool> {
        if self.preconditions {
            self.ask(context, Request::Precondition, r, weight, y).await?;
        }
        Ok(self.preconditions)
    }
}

pub struct Remote<'a> {
    caller: Caller,
    learned: &'a mut Option<Learned>,
    /// The number of products at which learning is next considered.
    lesson_due: usize,
}

/// A number in ±[½, 1) that depends on `i` and `seed` alone, by the finalizer of SplitMix64.
pub fn scramble(i: usize, seed: u64) -> f64 {
    let mut bits = (i as u64 + (seed << 32)).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    // Twenty bits, so that single precision holds the number exactly.
    let magnitude = 0.5 + (bits >> 44) as f64 / (1 << 21) as f64;
    if bits >> 43 & 1 == 0 { magnitude } else { -magnitude }
}

pass! {
    fn probe_sums([], [v, product, scale], []) -> [curvature, size;] {
        *curvature += v * product;
        *size += scale * v * v;
    }
}

impl<'a> Remote<'a> {
    pub fn new(state: &mut State, learned: &'a mut Option<Learned>) -> Result<Self, OutOfMemory> {
        let options = state.options;
        let may_learn = options.extras.learn && !options.extras.preconditioner;
        if !may_learn || options.space_critical {
            *learned = None;
        }
        let lesson_due = match options.extras.method {
            _ if !may_learn => usize::MAX,
            Method::Automatic if learned.is_none() => PRODUCTS_BEFORE_LEARNING,
            _ => 0,
        };
        let column = memory::with_capacity(state.n(), state::WHAT)?;
        let caller = Caller {
            products: 0,
            column,
            last_column: None,
            preconditions: options.extras.preconditioner,
            complaint: Ok(()),
        };
        Ok(Self { caller, learned, lesson_due })
    }

    /// What was wrong with an answer that ended the solve.
    pub fn complaint(&self) -> Result<(), Error> {
        self.caller.complaint
    }

    /// Minimizes with the diagonal of a learned H that is still right, or else with an estimate of it.
    pub async fn minimize(&mut self, state: &mut State<'_>) -> Flow {
        // The caller may wait, or work, between calls.
        state.context.charge_cpu_time();
        let is_known = learn::recall(&mut self.caller, self.learned, state).await?;
        let mut least_sweeps = 0;
        loop {
            let is_rough =
                !is_known && equilibrate::estimate_diagonal(&mut self.caller, state, least_sweeps).await? < FINE_SWEEPS;
            outer::minimize(self, state).await?;
            // A rough scale may overstate the rounding to which this verdict appeals.
            let may_mislead = state.point.energy < SOFT * state.point.size && !state.test.is_exact(&state.point);
            if !(is_rough && may_mislead && self.learned.is_none()) {
                return Ok(());
            }
            least_sweeps = FINE_SWEEPS;
        }
    }
}

/// Makes the numbers in `state.scale` the scale for the caller's products.
pub fn adopt_scale(state: &mut State) {
    state.adopt_diagonal(state.n().min(1000));
    // The products are rounded to the caller's precision, and a diagonal from the caller proves nothing.
    (state.flat, state.rounding) = (state.flat.max(2.0 * state.epsilon), state.rounding.max(state.epsilon));
    state.has_linear = false;
    state.test.estimate_for_mesh(state.n());
}

impl Model for Remote<'_> {
    async fn multiply(&mut self, context: &Context, v: &[f64], out: &mut [f64]) -> Flow {
        self.caller.product(context, v, out).await
    }

    async fn multiply_direction(&mut self, context: &Context, v: &[f64], out: &mut [f64]) -> Flow {
        self.caller.sparse_product(context, v, out).await
    }

    async fn row_products(&mut self, _: &Context, i: usize, a: &[f64], b: &[f64]) -> Flow<[f64; 3]> {
        self.caller.fetch_column(Request::Nonzeros, i).await?;
        Ok(self.caller.column.iter().fold([0.0; 3], |[with_a, with_b, diagonal], &(j, value)| {
            [
                with_a + value * a[j as usize],
                with_b + value * b[j as usize],
                if j as usize == i { value } else { diagonal },
            ]
        }))
    }

    fn breakpoint_budget(&self) -> usize {
        BREAKPOINT_BUDGET
    }

    fn is_linear(&self, _: usize) -> bool {
        false
    }

    fn magnitudes(&self, state: &State, out: &mut [f64]) {
        let largest =
            state.point.x.iter().zip(&*state.scale).fold(0.0, |most: f64, (x, scale)| most.max(x.abs() * scale.sqrt()));
        out.iter_mut().zip(&*state.scale).for_each(|(out, scale)| *out = 2.0 * largest * scale.sqrt());
    }

    /// With random signs, the mean of vᵀH v is Σ h_ii v_i².
    async fn scale_excess(&mut self, state: &mut State<'_>) -> Flow<f64> {
        let mut excess = f64::INFINITY;
        for seed in 1..=PROBES {
            // The search that may have asked is still using `spare`.
            let (v, product) = (&mut *state.trial.x, &mut *state.trial.z);
            v.iter_mut().zip(&*state.direction).enumerate().for_each(|(i, (v, d))| *v = d * scramble(i, seed));
            self.caller.product(&state.context, v, product).await?;
            let [curvature, size] = probe_sums(&state.context.team, [], [v, product, state.scale], []);
            excess = excess.min(size / curvature.abs());
        }
        Ok(excess.clamp(1.0, 1e100))
    }

    async fn propose(&mut self, state: &mut State<'_>) -> Flow<bool> {
        if self.caller.products >= self.lesson_due {
            self.lesson_due = usize::MAX;
            match learn::take_lesson(&mut self.caller, self.learned, state).await? {
                Lesson::Postponed { until_products } => self.lesson_due = until_products,
                Lesson::Diagonal => {
                    return outer::refresh(self, state).await.map(|()| true);
                }
                Lesson::Solved(outcome) => {
                    return learn::confirm(self, state, outcome).await.map(|()| true);
                }
            }
        }
        Ok(false)
    }

    async fn solve_face(&mut self, state: &mut State<'_>, mut goal: Goal, is_settled: bool) -> Flow<&'static str> {
        goal.max_iterations = goal.max_iterations.min(self.lesson_due.saturating_sub(self.caller.products).max(1));
        face::iterate(&mut self.caller, state, goal, is_settled).await?;
        Ok(if self.caller.preconditions { "Cauchy + caller's preconditioned CG" } else { "Cauchy + CG" })
    }
}
