//! Eight floats side by side, and the loop over vectors of them.

use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};

use bytemuck::{Pod, Zeroable};

use crate::base::Context;
use crate::base::pass::Lanes;
use crate::base::processor::vectorized;
use crate::base::team::MAX_THREADS;

pub const LANES: usize = 8;

#[derive(Clone, Copy, PartialEq)]
#[repr(C, align(32))]
pub struct Floats(pub [f32; LANES]);

// SAFETY: it is eight floats, with no padding.
unsafe impl Zeroable for Floats {}
// SAFETY: the same.
unsafe impl Pod for Floats {}

impl Floats {
    pub const ZERO: Self = Self([0.0; LANES]);

    #[inline(always)]
    pub fn each(value: impl Fn(usize) -> f32) -> Self {
        Self([value(0), value(1), value(2), value(3), value(4), value(5), value(6), value(7)])
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        let [a, b, c, d, e, f, g, h] = self.0;
        f64::from(((a + e) + (c + g)) + ((b + f) + (d + h)))
    }

    pub fn greatest(self) -> f64 {
        self.0.into_iter().map(f64::from).fold(0.0, f64::max)
    }
}

macro_rules! operators {
    ($($operator:ident $method:ident),*) => {$(
        impl $operator for Floats {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::each(|lane| self.0[lane].$method(other.0[lane]))
            }
        }
    )*};
}
operators!(Add add, Sub sub, Mul mul, Div div);

impl Neg for Floats {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self::each(|lane| -self.0[lane])
    }
}

impl AddAssign for Floats {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Lanes for Floats {
    #[inline(always)]
    fn constant(self, value: f64) -> Self {
        Self([value as f32; LANES])
    }

    #[inline(always)]
    fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self {
        Self::each(|lane| {
            std::hint::select_unpredictable(self.0[lane] < other.0[lane], then.0[lane], otherwise.0[lane])
        })
    }

    #[inline(always)]
    fn magnitude(self) -> Self {
        Self::each(|lane| self.0[lane].abs())
    }

    #[inline(always)]
    fn at_most(self, other: Self) -> Self {
        self.if_less(other, self, other)
    }

    #[inline(always)]
    fn at_least(self, other: Self) -> Self {
        other.if_less(self, self, other)
    }
}

pub fn flat(vector: &[Floats]) -> &[f32] {
    bytemuck::cast_slice(vector)
}

pub fn flat_mut(vector: &mut [Floats]) -> &mut [f32] {
    bytemuck::cast_slice_mut(vector)
}

/// Sums in each lane, and one maximum.
#[derive(Clone, Copy)]
pub struct Totals<const SUMS: usize> {
    pub sums: [Floats; SUMS],
    pub largest: Floats,
}

/// Calls `body(k, elements k of the written vectors, totals)` for each k, and counts the `work`. `body` must be marked `#[inline(always)]`.
#[inline(always)]
pub fn for_each<const W: usize, const SUMS: usize>(
    context: &Context,
    work: usize,
    mut written: [&mut [Floats]; W],
    body: impl Fn(usize, &mut [Floats; W], &mut Totals<SUMS>) + Sync + Copy,
) -> Totals<SUMS> {
    let team = &context.team;
    context.count(work);
    let none = Totals { sums: [Floats::ZERO; SUMS], largest: Floats::ZERO };
    let task = |first: usize, mut written: [&mut [Floats]; W]| {
        vectorized(
            #[inline(always)]
            move || {
                let mut totals = none;
                for k in 0..written[0].len() {
                    let mut elements = [Floats::ZERO; W];
                    (0..W).for_each(|w| elements[w] = written[w][k]);
                    body(first + k, &mut elements, &mut totals);
                    (0..W).for_each(|w| written[w][k] = elements[w]);
                }
                totals
            },
        )
    };
    let parts = team.parts(work);
    if parts == 1 {
        return task(0, written);
    }
    let len = written[0].len();
    let mut jobs = [const { None }; MAX_THREADS];
    for (part, job) in jobs[..parts].iter_mut().enumerate() {
        let first = len * part / parts;
        let count = len * (part + 1) / parts - first;
        *job = Some((first, written.each_mut().map(|rest| rest.split_off_mut(..count).expect("a whole vector")), none));
    }
    team.each(work, &mut jobs[..parts], |job| {
        if let Some((first, pieces, totals)) = job {
            *totals = task(*first, pieces.each_mut().map(std::mem::take));
        }
    });
    jobs.iter().flatten().fold(none, |all, (.., own)| Totals {
        sums: std::array::from_fn(|k| all.sums[k] + own.sums[k]),
        largest: all.largest.at_least(own.largest),
    })
}
