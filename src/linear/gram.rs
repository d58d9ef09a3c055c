//! AᵀA, in a format that the solver of quadratic programs imports.

use std::ops::Range;

use super::panel::{self, FLOPS_PER_WORK, Shape};
use crate::base::memory::{self, LINE};
use crate::base::processor::vectorized;
use crate::base::team::MAX_THREADS;
use crate::base::{Context, Flow, OutOfMemory, Team};
use crate::matrix::rectangular::{CACHED, Compressed, Entries, Lines, Matrix};
use crate::matrix::symmetric::packed::row_start;
use crate::matrix::symmetric::structure::MAX_SIZE;
use crate::matrix::symmetric::{Packed, Structure};
use bqp_kernel::tolerances::GRAM_RIDGE;

const WHAT: &str = "A'A";
/// The rows of a dense A that are multiplied at a time, and the work between two looks at the clock.
const DEPTH: usize = 192;
const WORK_PER_ROUND: usize = 50_000_000;
/// So few columns are multiplied where they lie, if they fit in the cache.
const FEW_COLUMNS: usize = 32;
/// AᵀA is stored densely up to this size, or with one entry in this many: where the solver would do so.
const DENSE_SIZE: usize = 64;
const DENSE_ONE_IN: usize = 6;
/// A sparse row's columns are found by scanning its marks, a word at a time, if that range is at most so many times its terms.
const SCANNED_PER_VISIT: usize = 64;
const WORD: usize = size_of::<u64>();

pub struct Gram {
    pub values: Vec<f64>,
    /// Where each row starts and each entry's column, unless it is dense. A row ends with its diagonal entry.
    pub pattern: Option<[Vec<i32>; 2]>,
}

impl Gram {
    /// The work of forming it, and the most entries that it can have, without a sparse A's rows beyond the `longest`.
    pub fn price(a: &Matrix, longest: usize) -> (f64, f64) {
        let triangle = row_start(a.n) as f64;
        match a.entries {
            Entries::Sparse { transpose, .. } => {
                let lengths = transpose.lengths.iter().map(|&len| len as usize).filter(|&len| len <= longest);
                let pairs = lengths.map(|len| row_start(len) as f64).sum::<f64>();
                let is_dense = longest == usize::MAX && pairs >= triangle;
                (if is_dense { dense_price(a).min(2.0 * pairs) } else { 2.0 * pairs }, pairs.min(triangle))
            }
            _ => (dense_price(a), triangle),
        }
    }

    /// A sparse A must have its rows.
    pub fn new(context: &Context, a: &Matrix) -> Flow<Self> {
        let mut gram = match a.entries {
            Entries::Sparse { rows: Some(rows), columns, .. } if Self::price(a, usize::MAX).0 != dense_price(a) => {
                Self::sparse(context, rows, columns, usize::MAX)?.filled_if_dense(a.n)?
            }
            Entries::Columns(columns) if a.n <= FEW_COLUMNS && a.m * a.n <= CACHED => {
                context.count(a.n * columns.product_work() / 2);
                Self { values: of_few_columns(&context.team, columns)?, pattern: None }
            }
            _ => Self { values: dense(context, a)?, pattern: None },
        };
        gram.set_diagonal(a.norms);
        Ok(gram)
    }

    pub fn set_diagonal(&mut self, norms: &[f64]) {
        for (j, norm) in norms.iter().enumerate() {
            match &self.pattern {
                None => self.values[row_start(j) + j] = norm * norm,
                Some([starts, _]) => self.values[starts[j + 1] as usize - 1] = norm * norm * (1.0 + GRAM_RIDGE),
            }
        }
    }

    pub fn structure(&self) -> Structure<'_> {
        self.pattern.as_ref().map_or(Structure::Dense, |[starts, columns]| Structure::SparseByRows { starts, columns })
    }

    pub fn packed(&self, n: usize) -> Option<Packed<'_>> {
        self.pattern.is_none().then_some(Packed { n, values: &self.values })
    }

    /// Row after row, as Gustavson (1978) does. It leaves out A's rows beyond the `longest`, and the diagonal's values.
    pub fn sparse(context: &Context, a_rows: &Compressed, a_columns: &Compressed, longest: usize) -> Flow<Self> {
        let n = a_columns.count();
        let mut starts = memory::with_capacity(n + 1, WHAT)?;
        let mut columns = Vec::new();
        let mut values = Vec::new();
        let mut sums = memory::zeroed::<f64>(n, WHAT)?;
        let mut is_seen = memory::zeroed::<u8>(n + WORD, WHAT)?;
        let mut found: Vec<i32> = memory::zeroed(n + 1, WHAT)?;
        starts.push(0);
        for i in 0..n {
            let rows = || a_columns.line(i).filter(|&(k, _)| a_rows.span(k).len() <= longest);
            let before = |k: usize| a_rows.line(k).take_while(|&(j, _)| j < i);
            let mut visits = 0;
            let mut first = i;
            for (k, a_ki) in rows() {
                first = first.min(a_rows.line(k).next().map_or(i, |(j, _)| j));
                for (j, a_kj) in before(k) {
                    sums[j] += a_ki * a_kj;
                    is_seen[j] = 1;
                    visits += 1;
                }
            }
            let mut count = 0;
            if i - first <= SCANNED_PER_VISIT * visits {
                for start in (first..i).step_by(WORD) {
                    let word = is_seen[start..].first_chunk_mut::<WORD>().expect("it has a word to spare");
                    let mut marks = u64::from_le_bytes(std::mem::take(word));
                    while marks != 0 {
                        found[count] = (start + marks.trailing_zeros() as usize / 8) as i32;
                        count += 1;
                        marks &= marks - 1;
                    }
                }
            } else {
                for (j, _) in rows().flat_map(|(k, _)| before(k)) {
                    found[count] = j as i32;
                    count += usize::from(std::mem::take(&mut is_seen[j]));
                }
                found[..count].sort_unstable();
            }
            found[count] = i as i32;
            if columns.len() + count >= MAX_SIZE {
                return Err(OutOfMemory(WHAT).into());
            }
            // The solver's copy, with both triangles, is three times this one.
            memory::check_fits(48 * columns.len() * usize::from(i % 1024 == 0), WHAT)?;
            memory::reserve(&mut columns, count + 1, WHAT).and(memory::reserve(&mut values, count + 1, WHAT))?;
            columns.extend_from_slice(&found[..=count]);
            values.extend(found[..=count].iter().map(|&j| std::mem::take(&mut sums[j as usize])));
            starts.push(columns.len() as i32);
            context.spend(2 * visits + 10 * count)?;
        }
        Ok(Self { values, pattern: Some([starts, columns]) })
    }

    fn filled_if_dense(self, n: usize) -> Flow<Self> {
        let is_dense = n <= DENSE_SIZE || DENSE_ONE_IN * self.values.len() >= row_start(n);
        let Some([starts, columns]) = self.pattern.as_ref().filter(|_| is_dense) else { return Ok(self) };
        let mut values = memory::zeroed(row_start(n), WHAT)?;
        for i in 0..n {
            let row = starts[i] as usize..starts[i + 1] as usize;
            row.for_each(|k| values[row_start(i) + columns[k] as usize] = self.values[k]);
        }
        Ok(Self { values, pattern: None })
    }
}

/// The work of forming AᵀA as if A were dense.
fn dense_price(a: &Matrix) -> f64 {
    row_start(a.n) as f64 * (2.0 * a.m as f64 / FLOPS_PER_WORK as f64 + 4.0)
}

fn of_few_columns(team: &Team, columns: Lines) -> Result<Vec<f64>, OutOfMemory> {
    let mut values = memory::zeroed(row_start(columns.count), WHAT)?;
    (1..columns.count)
        .for_each(|i| Lines { count: i, ..columns }.dots(team, columns.line(i), &mut values[row_start(i)..]));
    Ok(values)
}

/// One thread's columns of −AᵀA, from their diagonal down, and its copy of a block of A's rows.
#[derive(Default)]
struct ColumnBlock<'a> {
    columns: Range<usize>,
    sums: &'a mut [f64],
    block: &'a mut [f64],
}

fn dense(context: &Context, a: &Matrix) -> Flow<Vec<f64>> {
    let m = a.m;
    let n = a.n;
    let depth = DEPTH.min(a.m);
    let row_work = n * (n + LINE) / FLOPS_PER_WORK + n;
    let parts = context.team.parts(m * row_work).min(n / (2 * LINE)).max(1);
    let columns = |part| panel::balanced_column(n, n, parts, part)..panel::balanced_column(n, n, parts, part + 1);
    let room = |columns: Range<usize>| memory::stride(n - columns.start).saturating_mul(columns.len() + depth);
    let mut work_space = memory::zeroed((0..parts).map(columns).map(room).fold(LINE, usize::saturating_add), WHAT)?;
    let mut values = memory::with_capacity(row_start(n), WHAT)?;

    let mut column_blocks = <[ColumnBlock; MAX_THREADS]>::default();
    let mut rest = memory::aligned(&mut work_space);
    let column_blocks = &mut column_blocks[..parts];
    for (block_of_columns, columns) in column_blocks.iter_mut().zip((0..parts).map(columns)) {
        let own = rest.split_off_mut(..room(columns.clone())).expect("room for each block");
        let (sums, block) = own.split_at_mut(memory::stride(n - columns.start) * columns.len());
        *block_of_columns = ColumnBlock { columns, sums, block };
    }
    let stretch = (WORK_PER_ROUND / row_work).max(1).next_multiple_of(DEPTH);
    for top in (0..m).step_by(stretch) {
        let rows = top..m.min(top + stretch);
        context
            .team
            .each(rows.len() * row_work, column_blocks, |block_of_columns| block_of_columns.subtract(a, rows.clone()));
        context.spend(rows.len() * row_work)?;
    }
    // The blocks count the variables from the last, so that each of their columns is a packed row, backwards.
    for ColumnBlock { columns, sums, .. } in column_blocks.iter().rev() {
        let len = n - columns.start;
        let stride = memory::stride(n - columns.start);
        (0..columns.len()).rev().for_each(|j| values.extend(sums[j * stride..][j..len].iter().rev().map(|sum| -sum)));
    }
    Ok(values)
}

impl ColumnBlock<'_> {
    fn subtract(&mut self, a: &Matrix, rows: Range<usize>) {
        let len = a.n - self.columns.start;
        let stride = memory::stride(a.n - self.columns.start);
        for top in rows.clone().step_by(DEPTH) {
            let depth = DEPTH.min(rows.end - top);
            vectorized(
                #[inline(always)]
                || self.copy_block(a, top..top + depth, len, stride),
            );
            let shape = Shape { rows: len, columns: depth, stride };
            panel::subtract_gram(self.sums, stride, 0, self.block, shape, 0..self.columns.len());
        }
    }

    #[inline(always)]
    fn copy_block(&mut self, a: &Matrix, rows: Range<usize>, len: usize, stride: usize) {
        match a.entries {
            Entries::Rows(lines) => {
                for (copy, i) in self.block.chunks_exact_mut(stride).zip(rows) {
                    copy[..len].iter_mut().zip(lines.line(i)[..len].iter().rev()).for_each(|(copy, &a)| *copy = a);
                }
            }
            Entries::Columns(lines) => {
                for j in 0..len {
                    let column = &lines.line(len - 1 - j)[rows.clone()];
                    self.block[j..].iter_mut().step_by(stride).zip(column).for_each(|(copy, &a)| *copy = a);
                }
            }
            Entries::Sparse { rows: Some(lines), .. } => {
                for (copy, i) in self.block.chunks_exact_mut(stride).zip(rows) {
                    copy[..len].fill(0.0);
                    lines.line(i).take_while(|&(j, _)| j < len).for_each(|(j, a)| copy[len - 1 - j] += a);
                }
            }
            _ => unreachable!("A is stored, and has its rows"),
        }
    }
}
