//! AᵀA, Aᵀb and Aᵀr: for a fit in each lane, or for a single fit with its rows in the lanes.

use bytemuck::TransparentWrapper;

use crate::base::Team;
use crate::base::wide::Wide;
use crate::matrix::rectangular::{Lines, dot};
use crate::matrix::symmetric::packed::row_start;

/// Rows go in blocks of this many, the last one padded with zeros.
pub const BLOCK: usize = 4;

/// An entry of A: a double for all lanes, or each one's own.
pub trait Entry<W> {
    fn widen(&self, zero: W) -> W;
}

impl<W: Wide> Entry<W> for f64 {
    #[inline(always)]
    fn widen(&self, zero: W) -> W {
        zero.constant(*self)
    }
}

#[repr(transparent)]
pub struct Own<Raw>(Raw);

// SAFETY: it is transparent, and has no other field.
unsafe impl<Raw> TransparentWrapper<Raw> for Own<Raw> {}

impl<W: Wide> Entry<W> for Own<W::Raw> {
    #[inline(always)]
    fn widen(&self, zero: W) -> W {
        zero.load(&self.0)
    }
}

#[inline(always)]
fn rows<E>(block: &[E], n: usize) -> [&[E]; BLOCK] {
    std::array::from_fn(|k| &block[k * n..][..n])
}

/// Element `j` of each row.
#[inline(always)]
fn column<W: Wide, E: Entry<W>>(zero: W, [a, b, c, d]: [&[E]; BLOCK], j: usize) -> [W; BLOCK] {
    [a[j].widen(zero), b[j].widen(zero), c[j].widen(zero), d[j].widen(zero)]
}

#[inline(always)]
fn add_dot<W: Wide>(sum: &mut W::Raw, a: [W; BLOCK], b: [W; BLOCK]) {
    *sum = a[0].load(sum).plus(a[0], b[0]).plus(a[1], b[1]).plus(a[2], b[2]).plus(a[3], b[3]).unload();
}

#[inline(always)]
fn negated<W: Wide>(zero: W, [a, b, c, d]: &[W::Raw; BLOCK]) -> [W; BLOCK] {
    [-zero.load(a), -zero.load(b), -zero.load(c), -zero.load(d)]
}

/// Adds AᵀA to `h`, unless that is empty, and −Aᵀb to `g`.
#[inline(always)]
pub fn add_normal<W: Wide, E: Entry<W>>(zero: W, a: &[E], b: &[W::Raw], h: &mut [W::Raw], g: &mut [W::Raw]) {
    let n = g.len();
    for (block, b) in a.chunks_exact(BLOCK * n).zip(b.as_chunks().0) {
        let rows = rows(block, n);
        let b = negated(zero, b);
        for (j, g) in g.iter_mut().enumerate() {
            add_dot(g, column(zero, rows, j), b);
        }
        for i in 0..if h.is_empty() { 0 } else { n } {
            let own = column(zero, rows, i);
            for (j, entry) in h[row_start(i)..][..=i].iter_mut().enumerate() {
                add_dot(entry, column(zero, rows, j), own);
            }
        }
    }
}

/// Adds Aᵀr to `z`, and returns ‖r‖².
#[inline(always)]
pub fn add_gradient<W: Wide, E: Entry<W>>(zero: W, a: &[E], b: &[W::Raw], x: &[W::Raw], z: &mut [W::Raw]) -> W {
    let n = z.len();
    let mut square = zero.unload();
    for (block, b) in a.chunks_exact(BLOCK * n).zip(b.as_chunks().0) {
        let rows = rows(block, n);
        let mut r = negated(zero, b);
        for (j, x) in x[..n].iter().enumerate() {
            for (r, entry) in r.iter_mut().zip(column(zero, rows, j)) {
                *r = r.plus(entry, zero.load(x));
            }
        }
        for (j, z) in z.iter_mut().enumerate() {
            add_dot(z, column(zero, rows, j), r);
        }
        add_dot(&mut square, r, r);
    }
    zero.load(&square)
}

/// For one fit, sets `h` to AᵀA and `g` to −Aᵀb.
pub fn normal_of_one(columns: Lines, b: &[f64], h: &mut [f64], g: &mut [f64]) {
    let team = &Team::new(1);
    for i in 0..columns.count {
        Lines { count: i + 1, ..columns }.dots(team, columns.line(i), &mut h[row_start(i)..]);
    }
    columns.dots(team, b, g);
    g.iter_mut().for_each(|g| *g = -*g);
}

/// For one fit, sets `r` to A x − b and `z` to Aᵀr. Returns ‖r‖².
pub fn gradient_of_one(columns: Lines, b: &[f64], x: &[f64], r: &mut [f64], z: &mut [f64]) -> f64 {
    let team = &Team::new(1);
    r.iter_mut().zip(b).for_each(|(r, b)| *r = -b);
    columns.combine(team, 1.0, x, r);
    columns.dots(team, r, z);
    dot(r, r)
}
