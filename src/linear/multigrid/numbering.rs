//! Deals a matrix's rows into *slices* of eight, of which no two are neighbours, so that a Gauss-Seidel sweep can relax them
//! side by side. The slices keep close to the rows' own order, and so to its locality.
//!
//! Threads share a sweep in *phases*. In each, they have parts of the matrix that do not touch.

use std::ops::Range;

use super::floats::LANES;
use super::transfer::WHAT;
use crate::base::team::part_start;
use crate::base::{NONE, OutOfMemory, memory};
use crate::matrix::symmetric::Sparse;

/// The last phase has one part, and takes what the others have left.
pub const PHASES: usize = 3;
/// The slices that are being filled at a time.
const OPEN_SLICES: usize = 64;
/// Marks a row that is in no open slice.
const NO_SLOT: u8 = OPEN_SLICES as u8;

#[derive(Default)]
pub struct Numbering {
    /// Each row's place, which is 8 × its slice + its lane.
    pub places: Vec<u32>,
    /// The row in each lane of each slice, or `NONE`.
    pub rows: Vec<[u32; LANES]>,
    /// The first slice of each part of each phase, and the end of the last.
    cuts: Vec<u32>,
}

/// The slices that still have room.
struct OpenSlices {
    rows: [[u32; LANES]; OPEN_SLICES],
    lens: [usize; OPEN_SLICES],
    /// For each row of the matrix, which of those it is in.
    slots: Vec<u8>,
}

impl Numbering {
    pub fn new(matrix: &Sparse, parts: usize) -> Result<Self, OutOfMemory> {
        let n = matrix.n();
        let mut numbering = Self {
            places: memory::filled(n, NONE, WHAT)?,
            rows: memory::with_capacity(n / LANES + OPEN_SLICES, WHAT)?,
            cuts: memory::with_capacity(PHASES * parts + 1, WHAT)?,
        };
        let slots = memory::filled(n, NO_SLOT, WHAT)?;
        let mut open = OpenSlices { rows: [[NONE; LANES]; OPEN_SLICES], lens: [0; OPEN_SLICES], slots };
        numbering.cuts.push(0);
        for phase in 0..PHASES {
            let placed = (LANES * numbering.rows.len()) as u32;
            let is_last = phase + 1 == PHASES;
            for part in 0..parts {
                let rows = part_start(n, parts, part)..part_start(n, parts, part + 1);
                for i in rows.clone().take_while(|_| phase == 0 || parts > 1) {
                    let mut in_earlier_parts =
                        matrix.lower(i).columns.iter().take_while(|&&j| (j as usize) < rows.start);
                    let is_pending = |j: usize| numbering.places[j] >= placed;
                    if is_pending(i) && (is_last || !in_earlier_parts.any(|&j| is_pending(j as usize))) {
                        numbering.deal(matrix, i, &mut open)?;
                    }
                }
                if !is_last || part + 1 == parts {
                    (0..OPEN_SLICES).try_for_each(|slot| numbering.close(slot, &mut open))?;
                    numbering.cuts.push(numbering.rows.len() as u32);
                } else {
                    numbering.cuts.push(placed / LANES as u32);
                }
            }
        }
        Ok(numbering)
    }

    /// Puts row i in the first open slice that has no neighbour of it.
    #[inline(always)]
    fn deal(&mut self, matrix: &Sparse, i: usize, open: &mut OpenSlices) -> Result<(), OutOfMemory> {
        let columns = matrix.lower(i).columns.iter();
        let taken = columns.fold(0_u64, |taken, &j| taken | 1_u64.unbounded_shl(open.slots[j as usize].into()));
        let slot = taken.trailing_ones() as usize % OPEN_SLICES;
        if taken == u64::MAX {
            self.close(slot, open)?;
        }
        open.slots[i] = slot as u8;
        open.rows[slot][open.lens[slot]] = i as u32;
        open.lens[slot] += 1;
        if open.lens[slot] == LANES { self.close(slot, open) } else { Ok(()) }
    }

    #[inline(always)]
    fn close(&mut self, slot: usize, open: &mut OpenSlices) -> Result<(), OutOfMemory> {
        let len = std::mem::take(&mut open.lens[slot]);
        if len == 0 {
            return Ok(());
        }
        let first =
            u32::try_from(LANES * self.rows.len()).ok().filter(|&first| first < NONE / 2).ok_or(OutOfMemory(WHAT))?;
        let rows = std::mem::replace(&mut open.rows[slot], [NONE; LANES]);
        for (&i, place) in rows[..len].iter().zip(first..) {
            self.places[i as usize] = place;
            open.slots[i as usize] = NO_SLOT;
        }
        memory::push(&mut self.rows, rows, WHAT)
    }

    pub fn slices(&self) -> usize {
        self.rows.len()
    }

    /// The slices of each part of a phase. No row of one has a neighbour in another.
    pub fn parts(&self, phase: usize) -> impl Iterator<Item = Range<usize>> {
        let parts = self.cuts.len() / PHASES;
        self.cuts[phase * parts..][..=parts].windows(2).map(|ends| ends[0] as usize..ends[1] as usize)
    }
}
