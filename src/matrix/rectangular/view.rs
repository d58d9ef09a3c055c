//! A as the methods see it. For a QR factor a ridge is n more rows, which hold its root on their diagonal.

use std::sync::OnceLock;

use super::compressed::Compressed;
use super::lines::{Lines, add_multiple, dot};
use crate::base::context::WORK_BETWEEN_READINGS;
use crate::base::processor::prefetch;
use crate::base::{Context, OutOfMemory, Team};

/// A product with a dense A by rows reads single columns if at most one weight in this many is not zero.
const FEW: usize = 16;

/// What is known of a sparse A's rows. Not every method needs their entries.
pub struct Transpose {
    pub lengths: Vec<u32>,
    pub rows: OnceLock<Result<Compressed, OutOfMemory>>,
}

#[derive(Clone, Copy)]
pub enum Entries<'a> {
    Rows(Lines<'a>),
    Columns(Lines<'a>),
    /// With its rows once this fit has asked for them.
    Sparse {
        columns: &'a Compressed,
        rows: Option<&'a Compressed>,
        transpose: &'a Transpose,
    },
    /// Only the caller can multiply.
    Absent,
}

#[derive(Clone, Copy)]
pub struct Matrix<'a> {
    pub m: usize,
    pub n: usize,
    pub entries: Entries<'a>,
    /// The diagonal of the ridge's rows. Empty if there are none.
    pub roots: &'a [f64],
    /// The length of each column, with the ridge's rows.
    pub norms: &'a [f64],
    /// What the caller's columns have been multiplied by. Empty if they are as they came.
    pub units: &'a [f64],
}

impl Entries<'_> {
    /// Calls `visit(row, value)` on each entry of a column. A row may come more than once.
    #[inline(always)]
    pub fn visit_column(&self, j: usize, mut visit: impl FnMut(usize, f64)) {
        match self {
            Self::Rows(rows) => {
                rows.values[j..].iter().step_by(rows.stride).zip(0..rows.count).for_each(|(&value, i)| visit(i, value));
            }
            Self::Columns(columns) => columns.line(j).iter().enumerate().for_each(|(i, &value)| visit(i, value)),
            Self::Sparse { columns, .. } => columns.line(j).for_each(|(i, value)| visit(i, value)),
            Self::Absent => {}
        }
    }

    /// Sets `out` to the columns' squared lengths. A sparse A takes m zeros in `column`, and leaves them so.
    pub fn squares(&self, team: &Team, column: &mut [f64], out: &mut [f64]) {
        match self {
            Self::Rows(rows) => {
                out.fill(0.0);
                rows.add_squares(team, out);
            }
            Self::Columns(columns) => {
                out.iter_mut().enumerate().for_each(|(j, out)| *out = dot(columns.line(j), columns.line(j)));
            }
            Self::Absent => {}
            Self::Sparse { columns, .. } => {
                out.iter_mut().enumerate().for_each(|(j, out)| *out = columns.square(j, column));
            }
        }
    }
}

impl<'a> Matrix<'a> {
    /// The rows of a sparse A. Later products use them, since threads can share those.
    pub fn sparse_rows(&mut self) -> Result<Option<&'a Compressed>, OutOfMemory> {
        let Entries::Sparse { columns, rows, transpose } = &mut self.entries else { return Ok(None) };
        *rows = Some(transpose.rows.get_or_init(|| columns.transposed(self.m)).as_ref().map_err(|&error| error)?);
        Ok(*rows)
    }

    /// Whether the entries of a column lie together.
    pub fn is_by_columns(&self) -> bool {
        matches!(self.entries, Entries::Columns(_) | Entries::Sparse { .. })
    }

    /// The work of a product with one such column.
    #[inline(always)]
    pub fn column_work(&self, j: usize) -> usize {
        if let Entries::Sparse { columns, .. } = self.entries { columns.span(j).len() } else { self.m / 3 }
    }

    #[inline(always)]
    pub fn dot_column(&self, j: usize, r: &[f64]) -> f64 {
        match self.entries {
            Entries::Sparse { columns, .. } => columns.dot(j, r),
            Entries::Columns(columns) => dot(columns.line(j), r),
            _ => unreachable!("A is stored by columns"),
        }
    }

    /// Adds a multiple of a column to `out`.
    #[inline(always)]
    pub fn add_column(&self, j: usize, factor: f64, out: &mut [f64]) {
        match self.entries {
            Entries::Columns(columns) => add_multiple(factor, columns.line(j), out),
            Entries::Sparse { columns, .. } => columns.add_line(j, factor, out),
            entries => entries.visit_column(j, |i, value| out[i] += factor * value),
        }
    }

    /// Asks the cache for the start of a column.
    #[inline(always)]
    pub fn prefetch_column(&self, j: usize) {
        match self.entries {
            Entries::Sparse { columns, .. } => columns.prefetch(j),
            Entries::Columns(columns) => (0..8).for_each(|k| prefetch(columns.values, j * columns.stride + 8 * k)),
            _ => {}
        }
    }

    /// The rows, with the ridge's.
    pub fn rows(&self) -> usize {
        self.m + self.roots.len()
    }

    pub fn root(&self, j: usize) -> f64 {
        self.roots.get(j).copied().unwrap_or(0.0)
    }

    pub fn is_sparse(&self) -> bool {
        matches!(self.entries, Entries::Sparse { .. })
    }

    pub fn entry_count(&self) -> usize {
        if let Entries::Sparse { columns, .. } = self.entries { columns.values.len() } else { self.m * self.n }
    }

    pub fn product_work(&self) -> usize {
        match self.entries {
            Entries::Rows(lines) | Entries::Columns(lines) => lines.product_work(),
            Entries::Sparse { columns, .. } => columns.values.len() + 2 * (self.m + self.n),
            // Nothing is known of what the caller's product costs, so a limit on time is checked after each.
            Entries::Absent => WORK_BETWEEN_READINGS + 50 * (self.m + self.n),
        }
    }

    /// out = A v
    pub fn multiply(&self, context: &Context, v: &[f64], out: &mut [f64]) {
        let team = &context.team;
        let nonzeros = v.iter().filter(|&&v| v != 0.0).count();
        let is_few = FEW * nonzeros <= self.n;
        context.count(if is_few { self.product_work() / self.n * FEW * nonzeros } else { self.product_work() });
        match self.entries {
            Entries::Rows(rows) if !is_few => rows.dots(team, v, out),
            Entries::Sparse { rows: Some(rows), .. } if !is_few => rows.dots(team, v, out),
            Entries::Columns(columns) => {
                out.fill(0.0);
                columns.combine(team, 1.0, v, out);
            }
            _ => {
                out.fill(0.0);
                (0..self.n).filter(|&j| v[j] != 0.0).for_each(|j| self.add_column(j, v[j], out));
            }
        }
    }

    /// out = Aᵀ r
    pub fn multiply_transposed(&self, context: &Context, r: &[f64], out: &mut [f64]) {
        let team = &context.team;
        context.count(self.product_work());
        match self.entries {
            Entries::Rows(rows) => {
                out.fill(0.0);
                rows.combine(team, 1.0, r, out);
            }
            Entries::Columns(columns) => columns.dots(team, r, out),
            Entries::Sparse { columns, .. } => columns.dots(team, r, out),
            Entries::Absent => {}
        }
    }

    /// Adds the ridge times `v` to `out`. Returns the ridge's part of vᵀH v.
    #[inline]
    pub fn add_ridge(&self, v: &[f64], out: &mut [f64]) -> f64 {
        out.iter_mut().zip(self.roots.iter().zip(v)).fold(0.0, |sum, (out, (root, v))| {
            *out += root * root * v;
            sum + (root * v).powi(2)
        })
    }

    /// Sets the first m elements of `out` to a column.
    pub fn copy_column(&self, j: usize, out: &mut [f64]) {
        match self.entries {
            Entries::Columns(columns) => out[..self.m].copy_from_slice(columns.line(j)),
            Entries::Rows(_) => self.entries.visit_column(j, |i, value| out[i] = value),
            _ => {
                out[..self.m].fill(0.0);
                self.entries.visit_column(j, |i, value| out[i] += value);
            }
        }
    }
}
