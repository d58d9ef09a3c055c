//! A sparse matrix in floats, in the sliced ELLPACK format: a *term* has one entry of each of a slice's eight rows.

use std::ops::Range;

use super::floats::{Floats, LANES};
use super::transfer::WHAT;
use crate::base::processor::prefetch;
use crate::base::team::MAX_THREADS;
use crate::base::{NONE, OutOfMemory, Team, memory};
use crate::matrix::symmetric::sparse::accumulate;

/// The cache is asked for the term that lies so far ahead.
const LOOKAHEAD: usize = 48;

#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct Term {
    columns: [u32; LANES],
    values: Floats,
}

/// The product skips bounds checks. It rests on this: `cuts` rises to the number of terms, and every column is below `width`.
#[derive(Default)]
pub struct Slices {
    cuts: Vec<u32>,
    terms: Vec<Term>,
    width: usize,
}

/// Fills one row.
pub struct RowWriter<'a> {
    terms: &'a mut [Term],
    lane: usize,
    len: usize,
    width: usize,
}

impl RowWriter<'_> {
    #[inline(always)]
    pub fn push(&mut self, column: u32, value: f64) {
        assert!((column as usize) < self.width);
        let term = &mut self.terms[self.len];
        term.columns[self.lane % LANES] = column;
        term.values.0[self.lane % LANES] = value as f32;
        self.len += 1;
    }
}

impl Slices {
    /// A matrix of zeros, with room for `lens[k + 1]` entries in each row of slice k. Its padding is in column `padding(k)`.
    pub fn new(mut lens: Vec<u32>, width: usize, padding: impl Fn(usize) -> usize) -> Result<Self, OutOfMemory> {
        let count =
            u32::try_from(lens.iter().map(|&len| u64::from(len)).sum::<u64>()).map_err(|_| OutOfMemory(WHAT))?;
        let mut terms = memory::with_capacity(count as usize, WHAT)?;
        assert!(lens[0] == 0);
        accumulate(&mut lens);
        for (k, &end) in lens[1..].iter().enumerate() {
            let column = padding(k);
            assert!(column < width || end as usize == terms.len());
            terms.resize(end as usize, Term { columns: [column as u32; LANES], values: Floats::ZERO });
        }
        Ok(Self { cuts: lens, terms, width })
    }

    /// The `lens` for these `rows`, given each one's length.
    pub fn lens(rows: &[[u32; LANES]], len: impl Fn(usize) -> usize) -> Result<Vec<u32>, OutOfMemory> {
        let mut lens = memory::with_capacity(rows.len() + 1, WHAT)?;
        lens.push(0);
        let longest = |rows: &[u32; LANES]| rows.iter().filter(|&&i| i != NONE).map(|&i| len(i as usize) as u32).max();
        lens.extend(rows.iter().map(|rows| longest(rows).unwrap_or(0)));
        Ok(lens)
    }

    /// An entry costs about half of one in doubles.
    pub fn product_work(&self) -> usize {
        LANES * (self.terms.len() + self.cuts.len()) / 2
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn row_writer(&mut self, place: usize) -> RowWriter<'_> {
        let slice = place / LANES;
        let terms = &mut self.terms[self.cuts[slice] as usize..self.cuts[slice + 1] as usize];
        RowWriter { terms, lane: place % LANES, len: 0, width: self.width }
    }

    /// Calls `write(row, its place, writers)` on all `rows` of some matrices that have the same ones.
    pub fn fill<const N: usize>(
        team: &Team,
        matrices: [&mut Self; N],
        rows: &[[u32; LANES]],
        write: impl Fn(usize, u32, [RowWriter; N]) + Sync,
    ) {
        let work = 6 * matrices.iter().map(|matrix| matrix.product_work()).sum::<usize>();
        let parts = team.parts(work);
        let mut rests = matrices.map(|Self { cuts, terms, width }| (&cuts[..], &mut terms[..], *width));
        let mut jobs = [const { None }; MAX_THREADS];
        for (part, job) in jobs[..parts].iter_mut().enumerate() {
            let slices = rows.len() * part / parts..rows.len() * (part + 1) / parts;
            let pieces = rests.each_mut().map(|(cuts, rest, width)| {
                let count = (cuts[slices.end] - cuts[slices.start]) as usize;
                (*cuts, rest.split_off_mut(..count).expect("the terms that were counted"), *width)
            });
            *job = Some((slices, pieces));
        }
        team.each(work, &mut jobs[..parts], |job: &mut Option<(Range<usize>, _)>| {
            let Some((slices, pieces)) = job else { return };
            for k in slices.clone() {
                let mut own = pieces.each_mut().map(|(cuts, rest, width)| {
                    (rest.split_off_mut(..(cuts[k + 1] - cuts[k]) as usize).expect("a slice's terms"), *width)
                });
                for (lane, &i) in rows[k].iter().enumerate().filter(|&(_, &i)| i != NONE) {
                    let writers = own.each_mut().map(|(terms, width)| RowWriter { terms, lane, len: 0, width: *width });
                    write(i as usize, (LANES * k + lane) as u32, writers);
                }
            }
        });
    }

    /// The products of slice k's rows with `x`.
    #[inline(always)]
    pub fn times(&self, k: usize, x: &[Floats]) -> Floats {
        assert!(LANES * x.len() >= self.width);
        // SAFETY: `x` is long enough, and it is borrowed.
        unsafe { self.times_shared::<false>(k, x.as_ptr()) }
    }

    /// # Safety
    /// `x` has at least `width` floats, and no other thread writes to those in this slice's columns.
    #[inline(always)]
    pub unsafe fn times_shared<const BACKWARD: bool>(&self, k: usize, x: *const Floats) -> Floats {
        let mut sum = Floats::ZERO;
        for term in self.cuts[k] as usize..self.cuts[k + 1] as usize {
            prefetch(&self.terms, if BACKWARD { term.wrapping_sub(LOOKAHEAD) } else { term + LOOKAHEAD });
            // SAFETY: `cuts` counts terms, whose columns are below `width`. The caller vouches for x.
            sum += unsafe {
                let Term { columns, values } = self.terms.get_unchecked(term);
                // Volatile reads stay apart. A gather instruction, which the compiler would make of them, is slower.
                let elements = Floats::each(|lane| x.cast::<f32>().add(columns[lane] as usize).read_volatile());
                *values * elements
            };
            // Keeps the compiler from unrolling a short loop.
            std::hint::black_box(());
        }
        sum
    }
}
