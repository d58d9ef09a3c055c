//! The caller's arrays for a fit, and their checks.

use std::ops::Range;

use crate::base::{Team, memory};
use crate::error::{Error, Status};
use crate::number::Real;
use crate::options::Options;
use crate::point::WHAT;
use crate::report::Report;
use crate::run::Run;

/// The data of one or more fits, other than A: minimize ½ ‖A x − b‖² + ½ `ridge` ‖x‖² within the bounds.
#[derive(Clone, Copy, Debug)]
pub struct Fit<'a, R = f64> {
    /// The right-hand sides, of m elements each, one after another.
    pub b: &'a [R],
    /// Whether `b` instead has the first element of every right-hand side, then the second of every one, and so on.
    pub is_interleaved: bool,
    /// At least 0.
    pub ridge: R,
    /// x_l, for all right-hand sides. Infinite, or as large as [`Options::infinity`](crate::Options::infinity), where
    /// there is none.
    pub lower: &'a [R],
    /// x_u, likewise.
    pub upper: &'a [R],
}

/// The caller's arrays for the answers, one after another. All but `x` may be empty. An [`Error`] leaves them as they
/// were.
#[derive(Debug, Default)]
pub struct Answers<'a, R = f64, I = i32> {
    /// For each right-hand side n elements: the start, which may lie outside the box, and then the answer.
    pub x: &'a mut [R],
    /// Set to the gradient, Aᵀ(A x − b) + `ridge` x.
    pub z: &'a mut [R],
    /// As in a [`Solution`](crate::Solution).
    pub x_stat: &'a mut [I],
    /// Set to ‖A x − b‖, one for each right-hand side.
    pub r_norm: &'a mut [R],
    /// Set to the [code](crate::Status::code) of each one's status.
    pub statuses: &'a mut [I],
}

/// What some fits add up to.
#[derive(Clone, Copy)]
pub struct Tally {
    /// The first that is not `Solved`.
    pub status: Status,
    pub objective: f64,
    pub norm_pg: f64,
    pub gap: f64,
    pub iterations: usize,
    pub cg_iterations: usize,
}

impl Tally {
    pub const NONE: Self =
        Self { status: Status::Solved, objective: 0.0, norm_pg: 0.0, gap: 0.0, iterations: 0, cg_iterations: 0 };

    pub fn and(self, later: Self) -> Self {
        Self {
            status: if self.status == Status::Solved { later.status } else { self.status },
            objective: self.objective + later.objective,
            norm_pg: self.norm_pg.max(later.norm_pg),
            gap: self.gap + later.gap,
            iterations: self.iterations.max(later.iterations),
            cg_iterations: self.cg_iterations + later.cg_iterations,
        }
    }

    pub fn report(self, run: &mut Run) -> Report {
        run.restart();
        run.count_iterations(self.iterations);
        run.cg_iterations = self.cg_iterations;
        run.conclude(self.status, [self.objective, self.norm_pg, self.gap])
    }
}

impl<'a, R, I> Answers<'a, R, I> {
    pub(super) fn lengths(&self) -> [usize; 5] {
        [self.x.len(), self.z.len(), self.x_stat.len(), self.r_norm.len(), self.statuses.len()]
    }

    /// Takes off the arrays of the first `count` right-hand sides.
    pub(super) fn split_off(&mut self, count: usize, n: usize) -> Self {
        fn front<'a, T>(items: &mut &'a mut [T], len: usize) -> &'a mut [T] {
            items.split_off_mut(..len).unwrap_or_default()
        }
        Self {
            x: front(&mut self.x, count * n),
            z: front(&mut self.z, count * n),
            x_stat: front(&mut self.x_stat, count * n),
            r_norm: front(&mut self.r_norm, count),
            statuses: front(&mut self.statuses, count),
        }
    }
}

/// Returns the number of right-hand sides, and sets `bounds` to the caller's with the absent ones made infinite.
pub fn check<R: Real, I>(
    (options, team): (&Options, &Team),
    [m, n]: [usize; 2],
    fit: &Fit<R>,
    answers: &Answers<R, I>,
    [lower, upper]: &mut [Vec<f64>; 2],
) -> Result<usize, Error> {
    let (count, ridge) = (fit.b.len().div_ceil(m), fit.ridge.into());
    let (all, or_none) = (count.saturating_mul(n), |len, needed| if len == 0 { 0 } else { needed });
    let lengths = [
        ("b", fit.b.len(), count * m),
        ("x_l", fit.lower.len(), n),
        ("x_u", fit.upper.len(), n),
        ("x", answers.x.len(), all),
        ("z", answers.z.len(), or_none(answers.z.len(), all)),
        (
            "x_stat",
            answers.x_stat.len(),
            if options.cold_start == 0 { all } else { or_none(answers.x_stat.len(), all) },
        ),
        ("r_norm", answers.r_norm.len(), or_none(answers.r_norm.len(), count)),
        ("statuses", answers.statuses.len(), or_none(answers.statuses.len(), count)),
    ];
    if let Some((name, len, needed)) = lengths.into_iter().find(|(_, len, needed)| len != needed) {
        return Err(Error::WrongLength { name, len, needed });
    }
    if !(0.0..f64::INFINITY).contains(&ridge) {
        return Err(Error::Ridge { value: ridge });
    }
    check_finite(team, "b", fit.b).and_then(|()| check_finite(team, "x", answers.x))?;
    memory::clear_for(lower, n, WHAT).and(memory::clear_for(upper, n, WHAT))?;
    for (j, (&given_lower, &given_upper)) in fit.lower.iter().zip(fit.upper).enumerate() {
        let (least, most) = options.bounds(j, given_lower.into(), given_upper.into(), R::EPSILON)?;
        lower.push(R::narrow(least).into());
        upper.push(R::narrow(most).into());
    }
    Ok(count)
}

fn check_finite<R: Real>(team: &Team, name: &'static str, values: &[R]) -> Result<(), Error> {
    let are_finite = |span: Range<usize>, []: [&mut [f64]; 0]| {
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || values[span].iter().fold(true, |all, &value| all & (value.into().abs() < f64::INFINITY)),
        )
    };
    if team.split(values.len() / 2, values.len(), [], are_finite, |a, b| a & b) {
        return Ok(());
    }
    let index = values.iter().position(|&value| !value.into().is_finite()).unwrap_or_default();
    Err(Error::NotFinite { name, index, value: values[index].into() })
}
