//! The formats in which a caller describes A, and their checks.

use super::WHAT;
use super::compressed::Compressed;
use crate::base::processor::vectorized;
use crate::base::{OutOfMemory, memory};
use crate::matrix::symmetric::structure::{check_size, entries_in_rows, first_items};
use crate::types::error::Error;
use crate::types::number::Integer;

/// Where the entries of an A with m rows and n columns lie. Repeated entries are summed.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Layout<'a, I = i32> {
    /// a_ij is at n i + j.
    DenseByRows,
    /// a_ij is at m j + i.
    DenseByColumns,
    /// One value per entry, in any order.
    Coordinate {
        /// Each entry's row.
        rows: &'a [I],
        /// Each entry's column.
        columns: &'a [I],
    },
    /// One value per entry, row after row.
    SparseByRows {
        /// Where each row starts, and where the last ends: m + 1 positions, in the index base.
        starts: &'a [I],
        /// Each entry's column.
        columns: &'a [I],
    },
    /// One value per entry, column after column.
    SparseByColumns {
        /// Where each column starts, and where the last ends: n + 1 positions, in the index base.
        starts: &'a [I],
        /// Each entry's row.
        rows: &'a [I],
    },
    /// The caller multiplies by A and Aᵀ, for [`Fitter::solve_reverse`](crate::Fitter::solve_reverse).
    Absent,
}

/// The number of entries that A_ptr announces.
pub fn entries_in_lines<I: Integer>(starts: &[I], one_based: bool) -> Result<usize, Error> {
    entries_in_rows(starts, one_based).map_err(|error| match error {
        Error::FirstRowStart { value, one_based } => Error::FirstStartOfA { value, one_based },
        Error::RowStartsDecrease { index, value, previous } => Error::StartsOfADecrease { index, value, previous },
        Error::TooLarge { value, limit, .. } => {
            Error::TooLarge { name: "the number of entries in A_ptr", value, limit }
        }
        other => other,
    })
}

impl<I: Integer> Layout<'_, I> {
    /// Checks the pattern. Returns the number of its entries, or None if the format has none.
    pub(super) fn check(self, m: usize, n: usize, one_based: bool) -> Result<Option<usize>, Error> {
        let in_range = |(name, length, size_name, size), indices, count| {
            let indices: &[I] = first_items(length, indices, count)?;
            let is_outside = |&index: &I| index.into().wrapping_sub(one_based.into()) as u64 >= size as u64;
            let has_any = vectorized(
                #[inline(always)]
                || indices.iter().fold(false, |any, index| any | is_outside(index)),
            );
            match has_any.then(|| indices.iter().position(is_outside)).flatten() {
                None => Ok(count),
                Some(index) => {
                    Err(Error::OutsideA { name, index, value: indices[index].into(), size_name, size, one_based })
                }
            }
        };
        let of_rows = ("A_row", "the length of A_row", "m", m);
        let of_columns = ("A_col", "the length of A_col", "n", n);
        let announced =
            |starts, lines: usize| entries_in_lines(first_items("the length of A_ptr", starts, lines + 1)?, one_based);
        match self {
            Self::DenseByRows | Self::DenseByColumns | Self::Absent => return Ok(None),
            Self::Coordinate { rows, columns } => {
                let count = check_size("ne", rows.len() as i64, 0)?;
                in_range(of_rows, rows, count).and(in_range(of_columns, columns, count))
            }
            Self::SparseByRows { starts, columns } => in_range(of_columns, columns, announced(starts, m)?),
            Self::SparseByColumns { starts, rows } => in_range(of_rows, rows, announced(starts, n)?),
        }
        .map(Some)
    }

    /// Calls `visit(row, column)` on each entry of a pattern that has been checked, in the order of the values.
    #[inline(always)]
    pub(super) fn for_each_entry(self, [m, n]: [usize; 2], one_based: bool, mut visit: impl FnMut(usize, usize)) {
        let at = |given: I| (given.into() - i64::from(one_based)) as usize;
        match self {
            Self::DenseByRows | Self::DenseByColumns | Self::Absent => {}
            Self::Coordinate { rows, columns } => rows.iter().zip(columns).for_each(|(&i, &j)| visit(at(i), at(j))),
            Self::SparseByRows { starts, columns } => {
                (0..m).for_each(|i| columns[at(starts[i])..at(starts[i + 1])].iter().for_each(|&j| visit(i, at(j))));
            }
            Self::SparseByColumns { starts, rows } => {
                (0..n).for_each(|j| rows[at(starts[j])..at(starts[j + 1])].iter().for_each(|&i| visit(at(i), j)));
            }
        }
    }

    /// A pattern of `count` entries that has been checked, by columns.
    pub(super) fn columns(self, [m, n]: [usize; 2], count: usize, one_based: bool) -> Result<Compressed, OutOfMemory> {
        let at = |given: I| (given.into() - i64::from(one_based)) as usize;
        match self {
            Self::DenseByRows | Self::DenseByColumns | Self::Absent => unreachable!("the format has a pattern"),
            Self::Coordinate { rows, columns } => {
                Compressed::sorted(n, count, (0..count).map(|k| (at(columns[k]), at(rows[k]))))
            }
            Self::SparseByRows { starts, columns } => {
                let row = |i: usize| columns[at(starts[i])..at(starts[i + 1])].iter().map(move |&j| (at(j), i));
                Compressed::sorted(n, count, (0..m).flat_map(row))
            }
            Self::SparseByColumns { starts, rows } => {
                let own = |given: &[I]| memory::collect(given.iter().map(|&index| at(index) as u32), WHAT);
                Compressed::in_order(own(&starts[..=n])?, own(&rows[..count])?)
            }
        }
    }
}
