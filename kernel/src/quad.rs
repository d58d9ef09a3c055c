//! Four doubles at a time. Vectors are padded to whole blocks of four.

use core::array::from_fn;
use core::ops::{Add, AddAssign, Div, Mul, Neg, Sub};

use crate::lanes::Lanes;

/// A block in memory.
pub type Four = [f64; 4];

/// A block in registers. A value stands for the instructions that it needs, so others are made from one at hand.
pub trait Quad: Lanes {
    fn load(self, four: &Four) -> Self;
    fn unload(self) -> Four;

    /// The sum of each of four.
    #[inline(always)]
    fn sums(quads: [Self; 4]) -> Self {
        quads[0].load(&[quads[0].sum(), quads[1].sum(), quads[2].sum(), quads[3].sum()])
    }

    /// Block `k` of a vector that is not padded.
    #[inline(always)]
    fn load_padded(self, values: &[f64], k: usize) -> Self {
        match values[4 * k..] {
            [a, b, c, d, ..] => self.load(&[a, b, c, d]),
            [a, b, c] => self.load(&[a, b, c, 0.0]),
            [a, b] => self.load(&[a, b, 0.0, 0.0]),
            [a] => self.load(&[a, 0.0, 0.0, 0.0]),
            [] => self.constant(0.0),
        }
    }

    #[inline(always)]
    fn sum(self) -> f64 {
        let [a, b, c, d] = self.unload();
        (a + c) + (b + d)
    }

    #[inline(always)]
    fn greatest(self) -> f64 {
        let [a, b, c, d] = self.unload();
        a.at_least(c).at_least(b.at_least(d))
    }
}

/// Cuts `count` blocks off the front of `room`.
#[inline(always)]
pub fn take<'a>(room: &mut &'a mut [Four], count: usize) -> &'a mut [Four] {
    let (taken, rest) = core::mem::take(room).split_at_mut(count);
    *room = rest;
    taken
}

/// An array's `map` may not be inlined, and would then hide the lengths of slices from the compiler.
#[inline(always)]
pub fn each_lane<T>(mut of: impl FnMut(usize) -> T) -> [T; 4] {
    [of(0), of(1), of(2), of(3)]
}

/// Plain arithmetic, which the compiler vectorizes as it can.
#[derive(Clone, Copy)]
pub struct Portable(Four);

impl Portable {
    pub const ZERO: Self = Self([0.0; 4]);
}

macro_rules! lane_by_lane {
    ($($method:ident($($other:ident),*)),*) => {$(
        #[inline]
        fn $method(self $(, $other: Self)*) -> Self {
            Self(from_fn(|lane| self.0[lane].$method($($other.0[lane]),*)))
        }
    )*};
}

macro_rules! operators {
    ($($operator:ident $method:ident($($other:ident),*)),*) => {$(
        impl $operator for Portable {
            type Output = Self;
            lane_by_lane!($method($($other),*));
        }
    )*};
}
operators!(Add add(other), Sub sub(other), Mul mul(other), Div div(other), Neg neg());

impl AddAssign for Portable {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Lanes for Portable {
    #[inline]
    fn constant(self, value: f64) -> Self {
        Self([value; 4])
    }
    lane_by_lane!(if_less(other, then, otherwise), magnitude(), at_most(other), at_least(other));
}

impl Quad for Portable {
    #[inline]
    fn load(self, four: &Four) -> Self {
        Self(*four)
    }
    #[inline]
    fn unload(self) -> Four {
        self.0
    }
}
