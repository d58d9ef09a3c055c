//! A solve with an H that is stored.

use std::pin::pin;
use std::task::{Context, Poll, Waker};

use super::drift;
use crate::base::{Flow, OutOfMemory, Pool};
use crate::operator::Operator;
use crate::operator::dense::DenseFaces;
use crate::operator::stored::Stored;
use crate::plan;
use crate::point::Point;
use crate::state::{Run, State};

/// Up to this size the first dense solve takes all the memory that any later one can need.
const PREALLOCATED_SIZE: usize = 300;

#[inline]
pub fn reserve_dense(n: usize, faces: &mut DenseFaces, pool: &mut Pool) -> Result<(), OutOfMemory> {
    faces.reserve(n).and_then(|()| plan::reserve(pool, n))
}

pub fn minimize(stored: &mut Stored, values: &[f64], point: &mut Point, run: &mut Run, pool: &mut Pool) -> Flow {
    let mut state = State { h: stored.open(values, point, run.settings())?, point, run };
    if let Operator::Dense(h, faces) = &mut state.h
        && h.n <= PREALLOCATED_SIZE
        && !state.run.options.space_critical
    {
        // What cannot be had now is asked for again when it is needed.
        reserve_dense(h.n, faces, pool).ok();
    }
    let Poll::Ready(outcome) = pin!(drift::minimize(&mut state, pool)).poll(&mut Context::from_waker(Waker::noop()))
    else {
        unreachable!("a stored H never waits")
    };
    Stored::close(state.h, state.point);
    outcome.map(drop)
}
