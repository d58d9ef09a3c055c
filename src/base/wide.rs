//! One problem in each lane. Two registers go side by side, so that neither waits for its own last result.

use std::ops::{Add, AddAssign, Div, Index, Mul, Neg, Sub};

use bytemuck::Pod;
use pulp::Simd;

use super::pass::{Lanes, Register};
use super::processor::prefetch;

/// No processor has more lanes.
pub const WIDEST: usize = 16;

/// The same number of several problems. A value stands for the instructions that it needs.
pub trait Wide: Lanes {
    const WIDTH: usize;
    /// As it lies in memory.
    type Raw: Pod;

    fn load(self, raw: &Self::Raw) -> Self;
    fn unload(self) -> Self::Raw;

    /// Whether any lane is positive.
    #[inline(always)]
    fn any(self) -> bool {
        lanes(&[self.unload()]).iter().fold(false, |any, &lane| any | (lane > 0.0))
    }
}

/// A value that has been stored, so that its lanes can be read by index.
pub struct Spilled<W: Wide>([W::Raw; 1]);

impl<W: Wide> Spilled<W> {
    #[inline(always)]
    pub fn of(value: W) -> Self {
        Self([value.unload()])
    }
}

impl<W: Wide> Index<usize> for Spilled<W> {
    type Output = f64;

    #[inline(always)]
    fn index(&self, lane: usize) -> &f64 {
        &lanes(&self.0)[lane]
    }
}

/// Lane l of element e is at e × `WIDTH` + l.
#[inline(always)]
pub fn lanes<Raw: Pod>(elements: &[Raw]) -> &[f64] {
    bytemuck::cast_slice(elements)
}

#[inline(always)]
pub fn lanes_mut<Raw: Pod>(elements: &mut [Raw]) -> &mut [f64] {
    bytemuck::cast_slice_mut(elements)
}

/// Fills each lane from its own `source`. Those are equally long.
#[inline(always)]
pub fn gather<'a, Raw: Pod, R: Copy + Into<f64> + 'a>(elements: &mut [Raw], source: impl Fn(usize) -> &'a [R]) {
    let width = size_of::<Raw>() / size_of::<f64>();
    let places = lanes_mut(elements);
    let len = source(0).len().min(places.len() / width);
    // Tiles of four lanes and four elements are turned in registers.
    let whole = if width.is_multiple_of(4) { len - len % 4 } else { 0 };
    for first in (0..width).step_by(4).take_while(|_| whole > 0) {
        let rows = [source(first), source(first + 1), source(first + 2), source(first + 3)];
        let [a, b, c, d] = rows.map(
            #[inline(always)]
            |row| &row.as_chunks::<4>().0[..whole / 4],
        );
        for (k, tile) in places.chunks_exact_mut(4 * width).take(whole / 4).enumerate() {
            // The next problems mostly come right after these.
            prefetch(rows[0], width * len + 16 * k);
            prefetch(rows[0], width * len + 16 * k + 8);
            for e in 0..4 {
                tile[e * width + first..][..4].copy_from_slice(&[
                    a[k][e].into(),
                    b[k][e].into(),
                    c[k][e].into(),
                    d[k][e].into(),
                ]);
            }
        }
    }
    for lane in (0..width).take_while(|_| whole < len) {
        places[whole * width..]
            .chunks_exact_mut(width)
            .zip(&source(lane)[whole..])
            .for_each(|(element, &value)| element[lane] = value.into());
    }
}

/// The value whose lanes are given one by one.
#[inline(always)]
pub fn from_lanes<W: Wide>(zero: W, value: impl Fn(usize) -> f64) -> W {
    let mut raw = [zero.unload()];
    lanes_mut(&mut raw).iter_mut().enumerate().for_each(|(lane, own)| *own = value(lane));
    zero.load(&raw[0])
}

/// Sets `out`, which may be empty, to what `convert` makes of one lane.
#[inline(always)]
pub fn scatter<Raw: Pod, T>(elements: &[Raw], lane: usize, out: &mut [T], convert: impl Fn(f64) -> T) {
    let elements = lanes(elements).chunks_exact(size_of::<Raw>() / size_of::<f64>());
    out.iter_mut().zip(elements).for_each(|(out, element)| *out = convert(element[lane]));
}

/// Cuts `count` elements off the front of `room`.
#[inline(always)]
pub fn take<'a, Raw>(room: &mut &'a mut [Raw], count: usize) -> &'a mut [Raw] {
    room.split_off_mut(..count).expect("the room has been counted")
}

/// Work that is generic in the lanes. `run` and all that it calls must be inlined, or they lack the instructions.
pub trait WithWide {
    type Output;
    fn run<W: Wide>(self, zero: W) -> Self::Output;
}

/// Runs on this processor's registers, or in one lane for a problem that `is_alone`.
pub fn dispatch<Job: WithWide>(job: Job, is_alone: bool) -> Job::Output {
    struct Call<Job>(Job);

    impl<Job: WithWide> pulp::WithSimd for Call<Job> {
        type Output = Job::Output;

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) -> Job::Output {
            if S::IS_SCALAR { alone(self.0) } else { self.0.run(Twin([Register(simd, simd.splat_f64s(0.0)); 2])) }
        }
    }

    #[inline(never)]
    fn alone<Job: WithWide>(job: Job) -> Job::Output {
        job.run(0.0)
    }

    if is_alone { alone(job) } else { pulp::Arch::new().dispatch(Call(job)) }
}

impl Wide for f64 {
    const WIDTH: usize = 1;
    type Raw = f64;

    #[inline(always)]
    fn load(self, raw: &f64) -> f64 {
        *raw
    }

    #[inline(always)]
    fn unload(self) -> f64 {
        self
    }
}

#[derive(Clone, Copy)]
struct Twin<S: Simd>([Register<S>; 2]);

impl<S: Simd> Wide for Twin<S> {
    const WIDTH: usize = 2 * S::F64_LANES;
    type Raw = [S::f64s; 2];

    #[inline(always)]
    fn load(self, raw: &Self::Raw) -> Self {
        Self([Register(self.0[0].0, raw[0]), Register(self.0[0].0, raw[1])])
    }

    #[inline(always)]
    fn unload(self) -> Self::Raw {
        [self.0[0].1, self.0[1].1]
    }
}

macro_rules! on_both {
    ($($method:ident($($other:ident),*)),*) => {$(
        #[inline(always)]
        fn $method(self $(, $other: Self)*) -> Self {
            Self([self.0[0].$method($($other.0[0]),*), self.0[1].$method($($other.0[1]),*)])
        }
    )*};
}

macro_rules! operators {
    ($($operator:ident $method:ident($($other:ident),*)),*) => {$(
        impl<S: Simd> $operator for Twin<S> {
            type Output = Self;
            on_both!($method($($other),*));
        }
    )*};
}
operators!(Add add(other), Sub sub(other), Mul mul(other), Div div(other), Neg neg());

impl<S: Simd> AddAssign for Twin<S> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl<S: Simd> Lanes for Twin<S> {
    #[inline(always)]
    fn constant(self, value: f64) -> Self {
        Self([self.0[0].constant(value); 2])
    }
    on_both!(plus(a, b), minus(a, b), if_less(other, then, otherwise), magnitude(), at_most(other), at_least(other));
}
