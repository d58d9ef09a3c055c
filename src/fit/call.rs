//! The caller's arrays for a fit, and their checks.

use std::ops::Range;

use crate::base::Team;
use crate::error::Error;
use crate::number::Real;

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

impl<'a, R, I> Answers<'a, R, I> {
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

/// Returns the number of right-hand sides.
pub fn check<R: Real, I>(
    team: &Team,
    [m, n]: [usize; 2],
    fit: &Fit<R>,
    answers: &Answers<R, I>,
    reads_x_stat: bool,
) -> Result<usize, Error> {
    let (count, ridge) = (fit.b.len().div_ceil(m), fit.ridge.into());
    let (all, or_none) = (count.saturating_mul(n), |len, needed| if len == 0 { 0 } else { needed });
    let lengths = [
        ("b", fit.b.len(), count * m),
        ("x_l", fit.lower.len(), n),
        ("x_u", fit.upper.len(), n),
        ("x", answers.x.len(), all),
        ("z", answers.z.len(), or_none(answers.z.len(), all)),
        ("x_stat", answers.x_stat.len(), if reads_x_stat { all } else { or_none(answers.x_stat.len(), all) }),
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
