//! The coarse matrix PᵀA P, a row at a time, so that single rows can be brought up to date.

use std::ops::Range;

use super::level::Level;
use super::transfer::WHAT;
use crate::base::team::part_start;
use crate::base::{Context, Flow, OutOfMemory, memory};
use crate::matrix::symmetric::Sparse;

/// The most threads. Each needs scratch of the level's size.
const MAX_PARTS: usize = 8;

/// A sparse vector under construction.
#[derive(Default)]
struct Accumulator {
    /// Zero except at `indices[..len]`.
    sums: Vec<f64>,
    is_listed: Vec<bool>,
    indices: Vec<u32>,
}

impl Accumulator {
    fn reserve(&mut self, len: usize) -> Result<(), OutOfMemory> {
        memory::ensure(&mut self.sums, len, WHAT)?;
        memory::ensure(&mut self.is_listed, len, WHAT)?;
        memory::ensure(&mut self.indices, len, WHAT)
    }

    /// Borrows the arrays as slices of one length, so that one bounds check serves all.
    #[inline(always)]
    fn open(&mut self) -> Sum<'_> {
        let len = self.sums.len();
        Sum { sums: &mut self.sums, is_listed: &mut self.is_listed[..len], indices: &mut self.indices, len: 0 }
    }
}

struct Sum<'a> {
    sums: &'a mut [f64],
    is_listed: &'a mut [bool],
    indices: &'a mut [u32],
    len: usize,
}

impl Sum<'_> {
    #[inline(always)]
    fn add(&mut self, index: usize, value: f64) {
        self.sums[index] += value;
        if !self.is_listed[index] {
            self.is_listed[index] = true;
            self.indices[self.len] = index as u32;
            self.len += 1;
        }
    }

    #[inline(always)]
    fn take(&mut self, index: usize) -> f64 {
        let sum = std::mem::take(&mut self.sums[index]);
        self.is_listed[index] = false;
        sum
    }
}

/// Each thread's accumulators, over the fine points and over the coarse ones.
#[derive(Default)]
pub struct Accumulators([[Accumulator; 2]; MAX_PARTS]);

/// Leaves row `row` of the product in `coarse`, except its diagonal entry. Returns that, and the terms summed.
#[inline(always)]
fn form_row(matrix: &Sparse, level: &Level, row: usize, fine: &mut Sum, coarse: &mut Sum) -> (f64, usize) {
    let mut uncancelled = 0.0;
    let mut terms = 0;
    fine.len = 0;
    coarse.len = 0;
    for entry in level.restriction.row(row) {
        let i = entry.column as usize;
        let weight = f64::from(entry.weight);
        if level.is_live[i] {
            let own = weight * matrix.diagonal()[i];
            uncancelled += weight * own;
            fine.add(i, own);
            matrix.row(i).scatter(|j| j, |j, value| fine.add(j, weight * value));
            terms += matrix.row(i).columns.len();
        }
    }
    // Marking the diagonal keeps it off the list.
    coarse.is_listed[row] = true;
    for position in 0..fine.len {
        let j = fine.indices[position] as usize;
        let sum = fine.take(j);
        if level.is_live[j] {
            level
                .interpolation
                .row(j)
                .iter()
                .for_each(|entry| coarse.add(entry.column as usize, sum * f64::from(entry.weight)));
        }
    }
    let diagonal = coarse.take(row);
    (
        if diagonal > f64::from(level.null_shares[row]) * uncancelled { diagonal } else { 0.0 },
        2 * (terms + 3 * fine.len),
    )
}

#[derive(Default)]
struct Piece {
    cuts: Vec<u32>,
    columns: Vec<u32>,
    values: Vec<f64>,
    diagonal: Vec<f64>,
    work: usize,
}

/// Some rows of the product, or None if they take more than `room` entries, or work to match.
fn form_rows(
    matrix: &Sparse,
    level: &Level,
    rows: Range<usize>,
    [fine, coarse]: &mut [Accumulator; 2],
    room: usize,
) -> Flow<Option<Piece>> {
    fine.reserve(matrix.n())?;
    coarse.reserve(level.roots.len())?;
    let mut fine = fine.open();
    let mut coarse = coarse.open();
    // The first piece takes in the others, so it has room for them.
    let likely_rows = if rows.start == 0 { level.roots.len() } else { rows.len() };
    let expected = 3 * matrix.entry_count() / 2 * likely_rows / level.roots.len().max(1);
    let mut piece = Piece {
        cuts: memory::with_capacity(2 * likely_rows + 1, WHAT)?,
        columns: memory::with_capacity(expected, WHAT)?,
        values: memory::with_capacity(expected, WHAT)?,
        diagonal: memory::with_capacity(likely_rows, WHAT)?,
        work: 0,
    };
    piece.cuts.push(0);
    for row in rows {
        let (diagonal, work) = form_row(matrix, level, row, &mut fine, &mut coarse);
        let start = piece.columns.len();
        piece.work += work;
        if start + coarse.len > room || piece.work > 60 * room {
            return Ok(None);
        }
        memory::reserve(&mut piece.columns, coarse.len, WHAT)?;
        memory::reserve(&mut piece.values, coarse.len, WHAT)?;
        piece.columns.extend_from_slice(&coarse.indices[..coarse.len]);
        let columns = &mut piece.columns[start..];
        columns.sort_unstable();
        piece.values.extend(columns.iter().map(|&column| coarse.take(column as usize)));
        let below = columns.iter().filter(|&&column| (column as usize) < row).count();
        piece.cuts.extend([(start + below) as u32, (start + columns.len()) as u32]);
        piece.diagonal.push(diagonal);
    }
    Ok(Some(piece))
}

/// The level's coarse matrix, or None if it needs more than `room` entries.
pub fn product(
    context: &Context,
    matrix: &Sparse,
    level: &Level,
    accumulators: &mut Accumulators,
    room: usize,
) -> Flow<Option<Sparse>> {
    let n = level.roots.len();
    let work = 10 * matrix.product_work();
    let parts = context.team.parts(work).min(MAX_PARTS);
    let room = room.min(u32::MAX as usize / MAX_PARTS);
    let mut next = 0..;
    let mut jobs = accumulators.0.each_mut().map(|scratch| (next.next().unwrap_or(0), scratch, Ok(None)));
    context.team.each(work, &mut jobs[..parts], |(part, scratch, piece)| {
        *piece = form_rows(matrix, level, part_start(n, parts, *part)..part_start(n, parts, *part + 1), scratch, room);
    });
    let mut whole = Piece::default();
    for (.., piece) in jobs.into_iter().take(parts) {
        let Some(mut piece) = piece? else { return Ok(None) };
        if whole.cuts.pop().is_some() {
            piece.cuts.iter_mut().for_each(|cut| *cut += whole.columns.len() as u32);
        }
        memory::append(&mut whole.cuts, piece.cuts, WHAT)?;
        memory::append(&mut whole.columns, piece.columns, WHAT)?;
        memory::append(&mut whole.values, piece.values, WHAT)?;
        memory::append(&mut whole.diagonal, piece.diagonal, WHAT)?;
        context.spend(piece.work)?;
    }
    Ok(Some(Sparse::new(whole.cuts, whole.columns, whole.values, whole.diagonal)))
}

/// Recomputes the rows of the level's coarse matrix that are `stale`. Its pattern covers every face.
pub fn refresh(context: &Context, matrix: &Sparse, level: &mut Level, stale: &[bool], accumulators: &mut Accumulators) {
    let n = stale.len();
    let count = stale.iter().filter(|&&is_stale| is_stale).count();
    if count == 0 {
        return;
    }
    let work = 10 * matrix.product_work() / n * count;
    let ready =
        accumulators.0.iter().take_while(|[fine, coarse]| fine.sums.len() >= matrix.n() && coarse.sums.len() >= n);
    let parts = context.team.parts(work).min(ready.count());
    let mut coarse_matrix = std::mem::take(&mut level.coarse);
    let (cuts, columns, mut diagonal, mut values) = coarse_matrix.pattern_and_values();
    let mut next = 0..;
    let mut jobs = accumulators.0.each_mut().map(|scratch| {
        let part = next.next().filter(|&part| part < parts)?;
        let rows = part_start(n, parts, part)..part_start(n, parts, part + 1);
        let values = values.split_off_mut(..(cuts[2 * rows.end] - cuts[2 * rows.start]) as usize)?;
        Some((diagonal.split_off_mut(..rows.len())?, values, rows, scratch))
    });
    let level_ref = &*level;
    context.team.each(work, &mut jobs[..parts], |job| {
        let Some((diagonal, values, rows, [fine, coarse])) = job else { return };
        let mut fine = fine.open();
        let mut coarse = coarse.open();
        let first = cuts[2 * rows.start] as usize;
        for row in rows.clone().filter(|&row| stale[row]) {
            diagonal[row - rows.start] = form_row(matrix, level_ref, row, &mut fine, &mut coarse).0;
            for position in cuts[2 * row] as usize..cuts[2 * row + 2] as usize {
                values[position - first] = coarse.take(columns[position] as usize);
            }
        }
    });
    level.coarse = coarse_matrix;
    context.count(work / 2 + matrix.n());
}
