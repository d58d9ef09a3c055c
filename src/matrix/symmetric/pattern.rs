//! Chooses H's storage from its structure, and moves the caller's values into it.

use super::packed::{self, Packed};
use super::sources::Sources;
use super::sparse::Sparse;
use super::structure::{Census, Entries, Structure};
use super::tridiagonal::Tridiagonal;
use crate::base::processor::{prefetch, vectorized};
use crate::base::{NONE, OutOfMemory, memory};
use crate::types::error::Error;
use crate::types::number::Integer;

const WHAT: &str = "H";
/// Up to this size dense kernels win whatever the pattern, because they need no ordering.
const ALWAYS_DENSE_SIZE: usize = 64;
/// Dense kernels are about this many times faster per entry, so they win from one entry in this many on.
const DENSE_ADVANTAGE: usize = 6;

/// From this many entries on, writing the mirror images is worth announcing to the cache, so many entries ahead.
const UNCACHED_ENTRIES: usize = 1 << 19;
const LOOKAHEAD: usize = 12;

/// The storage of an imported H.
pub enum Pattern {
    Diagonal(Placement),
    Tridiagonal(Placement),
    Dense(Placement),
    Sparse(Sparse, Sources),
}

impl Pattern {
    /// The storage that suits a structure, and the number of values that it takes. None if H is absent.
    #[inline(always)]
    pub fn new<I: Integer>(n: usize, structure: Structure<I>, one_based: bool) -> Result<Option<(Self, usize)>, Error> {
        let entries = match structure {
            Structure::Coordinate { rows, columns } => Entries::coordinate(n, rows, columns, one_based)?,
            Structure::SparseByRows { starts, columns } => Entries::by_rows(n, starts, columns, one_based)?,
            // An entry stands for its mirror image too.
            Structure::SparseByColumns { starts, rows } => {
                Entries::by_rows(n, starts, rows, one_based).map_err(|error| match error {
                    Error::IndexOutOfRange { index, value, n, one_based, .. } => {
                        Error::IndexOutOfRange { name: "H_row", index, value, n, one_based }
                    }
                    other => other,
                })?
            }
            Structure::Dense if n > 1 => return Ok(Some((Self::Dense(Placement::AsGiven), dense_len::<I>(n)?))),
            Structure::Tridiagonal if n > 1 => return Ok(Some((Self::of_tridiagonal(n)?, Tridiagonal::len(n)))),
            Structure::Dense | Structure::Diagonal | Structure::Tridiagonal => {
                return Ok(Some((Self::Diagonal(Placement::AsGiven), n)));
            }
            Structure::ScaledIdentity => return Ok(Some((Self::Diagonal(Placement::Repeated), 1))),
            Structure::Identity => return Ok(Some((Self::Diagonal(Placement::Constant(1.0)), 0))),
            Structure::Zero => return Ok(Some((Self::Diagonal(Placement::Constant(0.0)), 0))),
            Structure::Absent => return Ok(None),
        };
        Ok(Some((Self::of_entries(n, entries)?, entries.len())))
    }

    /// A sparse matrix, however small or full, from its lower triangle by rows.
    pub fn sparse(starts: &[i32], columns: &[i32], values: &[f64]) -> Result<Sparse, OutOfMemory> {
        let n = starts.len() - 1;
        let entries = Entries::by_rows(n, starts, columns, false).map_err(|_| OutOfMemory(WHAT))?;
        let (mut matrix, sources) = assemble(n, entries)?;
        sources.load(values, &mut matrix, &mut Vec::new()).map(|_| matrix)
    }

    fn of_tridiagonal(n: usize) -> Result<Self, OutOfMemory> {
        if n > ALWAYS_DENSE_SIZE {
            return Ok(Self::Tridiagonal(Placement::AsGiven));
        }
        let positions = (0..Tridiagonal::len(n)).map(Tridiagonal::entry).map(|(i, j)| Packed::position(i, j) as u32);
        Ok(Self::Dense(Placement::Summed(memory::collect(positions, WHAT)?)))
    }

    fn of_entries<I: Integer>(n: usize, entries: Entries<I>) -> Result<Self, Error> {
        let Census { below, above, far, at_row, at_sum } = entries.census();
        if entries.is_full_matrix(below, above)? {
            return Err(Error::FullMatrix);
        }
        if below + above == 0 {
            return Ok(Self::Diagonal(Placement::of(entries, [at_row, n], |i, _| i)?));
        }
        let packed_len = packed::row_start(n);
        let is_dense = n <= ALWAYS_DENSE_SIZE || entries.len() * DENSE_ADVANTAGE >= packed_len;
        if is_dense && packed_len < NONE as usize {
            return Ok(Self::Dense(Placement::summed(entries, Packed::position)?));
        }
        if far == 0 {
            return Ok(Self::Tridiagonal(Placement::of(
                entries,
                [at_sum, Tridiagonal::len(n)],
                Tridiagonal::position,
            )?));
        }
        let (matrix, sources) = assemble(n, entries)?;
        Ok(Self::Sparse(matrix, sources))
    }
}

fn dense_len<I: Integer>(n: usize) -> Result<usize, Error> {
    let len = packed::row_start(n);
    if len as i64 > I::MAX {
        return Err(Error::TooLarge { name: "n (n + 1) / 2", value: len as u128, limit: I::MAX as u64 });
    }
    memory::check_fits(len.saturating_mul(size_of::<f64>()), WHAT)?;
    Ok(len)
}

/// How the caller's values become a diagonal, a tridiagonal or a packed triangle.
pub enum Placement {
    AsGiven,
    /// Each value is added at its position.
    Summed(Vec<u32>),
    /// The first value is in every position.
    Repeated,
    Constant(f64),
}

impl Placement {
    /// For `len` stored values, of which so many are `in_place` among the entries.
    fn of<I: Integer>(
        entries: Entries<I>,
        [in_place, len]: [usize; 2],
        position: impl Fn(usize, usize) -> usize,
    ) -> Result<Self, OutOfMemory> {
        if in_place == len && entries.len() == len { Ok(Self::AsGiven) } else { Self::summed(entries, position) }
    }

    fn summed<I: Integer>(entries: Entries<I>, position: impl Fn(usize, usize) -> usize) -> Result<Self, OutOfMemory> {
        let mut positions = memory::zeroed(entries.len(), WHAT)?;
        entries.for_each(|k, row, column| positions[k] = position(row, column) as u32);
        Ok(Self::Summed(positions))
    }

    /// The `len` stored values: the caller's own, or a copy in `buffer`.
    #[inline]
    pub fn place<'a>(&self, values: &'a [f64], len: usize, buffer: &'a mut Vec<f64>) -> Result<&'a [f64], OutOfMemory> {
        let background = match *self {
            Self::AsGiven => return Ok(values),
            Self::Summed(_) => 0.0,
            Self::Repeated => values[0],
            Self::Constant(value) => value,
        };
        memory::clear_for(buffer, len, WHAT)?;
        buffer.resize(len, background);
        if let Self::Summed(positions) = self {
            for (&position, value) in positions.iter().zip(values) {
                buffer[position as usize] += value;
            }
        }
        Ok(buffer)
    }
}

/// Spreads the entries of one triangle over both.
fn assemble<I: Integer>(n: usize, entries: Entries<I>) -> Result<(Sparse, Sources), OutOfMemory> {
    // Row i's lower part is segment 2i and its upper part is segment 2i + 1.
    let mut cuts: Vec<u32> = memory::zeroed(2 * n + 2, WHAT)?;
    let counts = &mut cuts[2..];
    entries.for_each(
        #[inline(always)]
        |_, row, column| {
            if row != column {
                counts[2 * row.max(column)] += 1;
                counts[2 * row.min(column) + 1] += 1;
            }
        },
    );
    super::sparse::accumulate(&mut cuts);
    let len = cuts[2 * n + 1] as usize;
    let mut columns = memory::zeroed(len, WHAT)?;
    let mut sources = Sources {
        diagonal: memory::filled(n, NONE, WHAT)?,
        off_diagonal: memory::zeroed(len, WHAT)?,
        repeats: Vec::new(),
    };
    let mut outcome = Ok(());
    let lookahead = is_scattered(entries).then_some(LOOKAHEAD);
    let next = &mut cuts[1..];
    let places = &mut columns[..];
    let Sources { diagonal, off_diagonal, repeats } = &mut sources;
    let diagonal = &mut diagonal[..];
    let off_diagonal = &mut off_diagonal[..len];
    entries.for_each(
        #[inline(always)]
        |k, row, column| {
            if let Some(lookahead) = lookahead
                && let Some(far) = entries.column(k + 2 * lookahead)
            {
                let place = entries.column(k + lookahead).map_or(0, |near| next[2 * near + 1] as usize);
                prefetch(next, 2 * far + 1);
                prefetch(places, place);
                prefetch(off_diagonal, place);
            }
            if row != column {
                let i = row.max(column);
                let j = row.min(column);
                let below = next[2 * i];
                let above = next[2 * j + 1];
                next[2 * i] = below + 1;
                next[2 * j + 1] = above + 1;
                places[below as usize] = j as u32;
                off_diagonal[below as usize] = k as u32;
                places[above as usize] = i as u32;
                off_diagonal[above as usize] = k as u32;
            } else if diagonal[row] == NONE {
                diagonal[row] = k as u32;
            } else {
                outcome = outcome.and(memory::push(repeats, (diagonal[row], k as u32), WHAT));
            }
        },
    );
    outcome?;
    cuts.pop();
    if !is_tidy(&cuts, &columns) {
        sort_and_merge(&mut cuts, &mut columns, &mut sources)?;
    }
    Ok((Sparse::with_pattern(cuts, columns)?, sources))
}

/// Whether there are many entries, and their columns seldom come near those just before.
fn is_scattered<I: Integer>(entries: Entries<I>) -> bool {
    let column = |k: usize| entries.column(k).unwrap_or(0);
    let is_new = |k: usize| (k - 2 * LOOKAHEAD..k).all(|earlier| column(earlier).abs_diff(column(k)) > LOOKAHEAD);
    entries.len() >= UNCACHED_ENTRIES && (1..32).filter(|part| is_new(entries.len() / 32 * part + part)).count() > 4
}

/// Whether the columns rise within every row: they then fail to rise only where a row starts.
fn is_tidy(cuts: &[u32], columns: &[u32]) -> bool {
    let falls = vectorized(
        #[inline(always)]
        || columns.iter().zip(columns.get(1..).unwrap_or_default()).map(|(a, b)| u32::from(a >= b)).sum::<u32>(),
    );
    let mut at_starts = 0;
    let mut last = 0;
    for start in cuts.iter().step_by(2).map(|&start| start as usize).filter(|&start| start < columns.len()) {
        at_starts += u32::from(std::mem::replace(&mut last, start) < start && columns[start - 1] >= columns[start]);
    }
    falls == at_starts
}

/// Sorts each segment by column, and moves repeated entries to `sources.repeats`.
fn sort_and_merge(cuts: &mut [u32], columns: &mut Vec<u32>, sources: &mut Sources) -> Result<(), OutOfMemory> {
    let mut entries = Vec::new();
    let mut start = 0;
    let mut kept = 0;
    for (segment, cut) in cuts[1..].iter_mut().enumerate() {
        let end = *cut as usize;
        memory::clear_for(&mut entries, end - start, WHAT)?;
        entries.extend((start..end).map(|p| (columns[p], sources.off_diagonal[p])));
        entries.sort_unstable();
        for same in entries.chunk_by(|a, b| a.0 == b.0) {
            (columns[kept], sources.off_diagonal[kept]) = same[0];
            kept += 1;
            // Each entry is in two segments, and must be added once.
            for &(_, repeat) in same[1..].iter().filter(|_| segment % 2 == 0) {
                memory::push(&mut sources.repeats, (same[0].1, repeat), WHAT)?;
            }
        }
        start = end;
        *cut = kept as u32;
    }
    columns.truncate(kept);
    sources.off_diagonal.truncate(kept);
    Ok(())
}
