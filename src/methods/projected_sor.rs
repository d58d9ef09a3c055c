//! Projected over-relaxation in colours (Cryer, 1971), which finds the free boundary and solves the face at once. It
//! takes about as many sweeps as a mesh has layers, and each is so cheap that on a shallow mesh all of them cost less
//! than setting multigrid up.
//!
//! The best ω follows from the least eigenvalue of the face (Young, 1950), for which the latest steps' Rayleigh quotient stands.

use super::method::{Method, Outcome};
use crate::base::pass::pass;
use crate::base::{Flow, Scratch, memory};
use crate::io::log;
use crate::matrix::symmetric::coloured::{Coloured, inverse_or_zero};
use crate::matrix::symmetric::sample_rows;
use crate::model::FaceKind;
use crate::model::sparse::SparseModel;
use crate::point::View;
use crate::state::State;

const WHAT: &str = "over-relaxation";
const SWEEPS_PER_LAYER: f64 = 1.5;
/// With more entries than this a sweep waits for memory, and takes twice as long.
const CACHED_ENTRIES: usize = 1 << 21;
/// The work of colouring H, in products.
const SETUP_PRODUCTS: usize = 8;
/// The sweeps between two choices of ω. These four took the fewest sweeps on obstacle, torsion and bearing problems.
const ROUND: usize = 8;
const FIRST_OMEGA: f64 = 1.7;
/// The least eigenvalue is taken to be this fraction of the steps' curvature, which can only overstate it.
const SOFTER: f64 = 0.6;
/// An ω that is too high makes the steps rough and their curvature no guide, so 2 − ω grows by at most this factor.
const RETREAT: f64 = 1.15;
/// It gives way when it looks like costing this many times multigrid's price.
const OVERRUN: f64 = 2.0;

pass! {
    /// The move of the free variables since `old`, which then catches up.
    fn track([], [x, lower, upper, diagonal], [old, step]) -> [length_sq;] {
        let zero = x.constant(0.0);
        *step = lower.if_less(x, x.if_less(upper, x - *old, zero), zero);
        *old = x;
        *length_sq += diagonal * *step * *step;
    }
}

pub struct ProjectedSor;

impl ProjectedSor {
    pub fn price(sparse: &SparseModel) -> f64 {
        let h = &sparse.h;
        let n = h.n();
        let layers = n as f64 * n as f64 / sparse.profile().envelope.max(1) as f64;
        let sweep = Coloured::work(Coloured::likely_terms(h, sample_rows(n)), n);
        (SETUP_PRODUCTS * h.product_work()) as f64
            + SWEEPS_PER_LAYER * layers * sweep as f64 * if h.entry_count() > CACHED_ENTRIES { 2.0 } else { 1.0 }
    }
}

impl Method for ProjectedSor {
    fn applies(&self, State { model, .. }: &State) -> bool {
        model.sparse().is_some() && model.offers(FaceKind::Multigrid)
    }

    async fn run(&self, state: &mut State<'_>, _: &mut Scratch<'_>) -> Flow<Outcome> {
        let Some(sparse) = state.model.sparse() else { return Ok(Outcome::Prepared) };
        let h = &sparse.h;
        let View { x: start, g, lower: given_lower, upper: given_upper, .. } = state.point.view();
        let likely_terms = Coloured::likely_terms(h, sample_rows(h.n()));
        state.run.context.spend(SETUP_PRODUCTS * h.product_work())?;
        let Some(coloured) = Coloured::new(h, likely_terms)? else { return Ok(Outcome::Prepared) };
        log::detail(
            &state.run.options,
            format_args!(
                "a coloured sweep costs {:.2} products",
                coloured.sweep_work() as f64 / h.product_work() as f64
            ),
        );
        let mut block = memory::zeroed(memory::room_for_vectors(7, coloured.len()), WHAT)?;
        let [x, old, step, load, lower, upper, diagonal] = memory::vectors(&mut block, coloured.len());
        for (i, place) in coloured.places.iter().map(|&place| place as usize).enumerate() {
            let inverse = inverse_or_zero(h.diagonal()[i]);
            x[place] = start[i];
            load[place] = -g[i] * inverse;
            diagonal[place] = h.diagonal()[i];
            (lower[place], upper[place]) =
                if inverse > 0.0 { (given_lower[i], given_upper[i]) } else { (start[i], start[i]) };
        }
        old.copy_from_slice(x);

        // The sᵀD s of a round's move s at which the point should be an answer.
        let mut omega = FIRST_OMEGA;
        let mut goal = f64::INFINITY;
        let mut allowed = OVERRUN * state.model.price(FaceKind::Multigrid);
        loop {
            state.run.begin_iteration()?;
            let context = &state.run.context;
            let team = state.run.team();
            let (length_sq, is_hopeless) = loop {
                (0..ROUND).for_each(|_| coloured.sweep(team, omega, [load, lower, upper], x));
                let [length_sq] = track(team, [], [x, lower, upper, diagonal], [old, step]);
                let curvature = coloured.quadratic_form(team, diagonal, step) / length_sq;
                let least = (SOFTER * curvature).min(1.0);
                let work = (ROUND + 2) * coloured.sweep_work();
                omega = (2.0 / (1.0 + (least * (2.0 - least)).sqrt())).max(2.0 - RETREAT * (2.0 - omega)).max(1.0);
                context.spend(work)?;
                allowed -= work as f64;
                // Each sweep leaves ω − 1 of the error.
                let rounds = (length_sq / goal).ln().max(0.0) / (2.0 * (2.0 - omega) * ROUND as f64);
                let is_hopeless = !(length_sq == 0.0 || curvature > 0.0) || rounds * work as f64 > allowed;
                if is_hopeless || length_sq <= goal {
                    break (length_sq, is_hopeless);
                }
            };
            state.point.draft().1.iter_mut().zip(&coloured.places).for_each(|(next, &place)| *next = x[place as usize]);
            let is_better = length_sq.is_finite() && state.offer().await?;
            state.end_iteration("projected SOR");
            let shortfall = state.point.certificate().shortfall(state.point.measures());
            if is_hopeless || !is_better || state.point.is_solved() || !shortfall.is_finite() {
                return Ok(if is_hopeless { Outcome::Far } else { Outcome::Near });
            }
            goal = length_sq / (shortfall * shortfall).max(2.0);
        }
    }
}
