//! A solve with an H that only the caller can multiply by. What is learned of it only guides the search: every verdict
//! is confirmed by the caller's own products.

use super::outer::{self, Ending};
use super::{drift, equilibrate, ray, stored};
use crate::base::{Flow, Pool, Stop, memory};
use crate::hessian::Pattern;
use crate::hessian::triangle::{Triangle, WHAT};
use crate::io::log;
use crate::operator::Operator;
use crate::operator::caller::Caller;
use crate::operator::stored::Stored;
use crate::plan;
use crate::point::{Point, Rows};
use crate::state::{Run, State};

/// Sweeps of equilibration that bring a spread too small to notice to within a factor of a few.
const FINE_SWEEPS: u64 = 4;
/// Rounding can cost figures only if xᵀH x is under this share of its size.
const SOFT: f64 = 1e-2;

pub struct Learned {
    triangle: Triangle,
    stored: Stored,
    /// The units in which it is checked.
    scale: Vec<f64>,
}

impl Learned {
    /// `old` is the storage of the last H, if the pattern is the same.
    fn new(triangle: Triangle, scale: &[f64], old: Option<Stored>) -> Option<Self> {
        let (n, scale) = (scale.len(), memory::collect(scale.iter().copied(), WHAT).ok()?);
        let import = || Stored::new(Pattern::new(n, triangle.structure(), false).ok()??.0).ok();
        Some(Self { stored: old.or_else(import)?, triangle, scale })
    }
}

pub async fn minimize(
    caller: &mut Caller,
    learned: &mut Option<Learned>,
    point: &mut Point,
    run: &mut Run,
    pool: &mut Pool,
) -> Flow {
    // The caller may wait, or work, between calls.
    run.context.charge_cpu_time();
    let (n, mut least_sweeps) = (point.n(), 0);
    let mut old_storage = None;
    pool.reserve(plan::remote_vectors(&run.options).max(outer::VECTORS), n)?;
    learned.take_if(|_| !caller.may_learn || caller.room == 0);
    if let Some(old) = learned
        && !caller.agrees_with(&old.triangle, &old.scale, point.precision().epsilon, &mut pool.lend(3, n)?).await?
    {
        (caller.outdated, old_storage) = learned.take().map(|old| (old.triangle, old.stored)).unzip();
    }
    loop {
        let verdict = learned.as_mut().map(|learned| solve_with(learned, point, run, pool));
        caller.may_learn &= verdict.is_none();
        let state = &mut State { h: Operator::Remote(caller), point, run };
        let mut is_rough = false;
        if verdict.is_some() {
            state.show().await;
        }
        match verdict {
            None => {
                is_rough =
                    equilibrate::estimate_diagonal(state, least_sweeps, &mut pool.lend(4, n)?).await? < FINE_SWEEPS
            }
            Some(Err(stop @ (Stop::Unbounded | Stop::Indefinite))) => {
                state.point.draft_afresh();
                state.impose().await?;
                ray::confirm(state, stop, &mut pool.lend(outer::VECTORS, n)?).await?;
            }
            Some(_) => {}
        }
        if drift::minimize(state, pool).await? == Ending::Learned {
            let triangle = caller.learned.take();
            *learned = triangle.and_then(|triangle| {
                let old = old_storage.take().filter(|_| triangle.is_refilled);
                Learned::new(triangle, point.view().scale, old)
            });
            caller.may_learn = false;
            continue;
        }
        // A rough scale may overstate the rounding to which this verdict appeals.
        let answer = point.measures();
        if !(is_rough && answer.energy < SOFT * answer.size && !point.test().is_exact(answer)) {
            return Ok(());
        }
        least_sweeps = FINE_SWEEPS;
    }
}

/// No thread may outlive a return to the caller, so only this part of the solve has more than one.
fn solve_with(
    Learned { triangle, stored, .. }: &mut Learned,
    point: &mut Point,
    run: &mut Run,
    pool: &mut Pool,
) -> Flow {
    log::detail(&run.options, format_args!("solving with the {} learned entries of H", triangle.values.len()));
    run.context.set_threads(run.options.extras.threads);
    let verdict = stored::minimize(stored, &triangle.values, point, run, pool);
    run.context.set_threads(1);
    point.set_scale(run.settings(), Rows::Unseen, |scale| {
        scale.fill(0.0);
        triangle.for_each(|i, j, value| scale[i] += if i == j { value } else { 0.0 });
    });
    verdict
}
