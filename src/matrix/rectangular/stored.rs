//! What a handle keeps of A. A dense A is read where the caller has it.

use std::sync::OnceLock;

use super::WHAT;
use super::compressed::Compressed;
use super::fingerprint::{self, Fingerprint};
use super::layout::Layout;
use super::lines::{CACHED, Lines};
use super::view::{Entries, Matrix, Transpose};
use crate::base::processor::vectorized;
use crate::base::{OutOfMemory, Team, memory};
use crate::matrix::symmetric::sample_rows;
use crate::matrix::symmetric::structure::MAX_SIZE;
use crate::types::error::Error;
use crate::types::number::Integer;

/// Columns are rescaled unless all their squared lengths lie within this factor of 1, so that no square overflows.
pub const ORDINARY: f64 = 1e60;
/// A sparse format is stored densely if one entry in this many is given, or it has so few places.
pub const FILLED: usize = 4;
const SMALL: usize = 4096;
/// A dense format of over so many places is stored sparsely if, in a sample, at most one entry in this many is not zero.
const LARGE: usize = 20_000;
const SPARSE_ONE_IN: usize = 10;

#[allow(clippy::large_enum_variant, reason = "there is one for each A")]
enum Form {
    Rows,
    Columns,
    /// Given by rows, which are so short that a copy by columns soon pays.
    Turned,
    /// A sparse format, stored densely. Each value has its place, by rows or by columns.
    Filled {
        places: Vec<u32>,
        is_by_rows: bool,
    },
    Sparse {
        columns: Compressed,
        transpose: Transpose,
    },
    Absent,
}

impl Form {
    fn dense(m: usize, n: usize, is_by_rows: bool) -> Self {
        match is_by_rows {
            true if m > 2 * n && m.saturating_mul(n) <= CACHED => Self::Turned,
            true => Self::Rows,
            false => Self::Columns,
        }
    }

    /// For a sparse format with `count` entries, which has been checked.
    fn filled<I: Integer>(
        layout: Layout<I>,
        [m, n]: [usize; 2],
        count: usize,
        one_based: bool,
    ) -> Result<Self, OutOfMemory> {
        let is_by_rows = matches!((layout, Self::dense(m, n, true)), (Layout::SparseByRows { .. }, Self::Rows));
        let mut places = memory::with_capacity(count, WHAT)?;
        let [row_stride, column_stride] = if is_by_rows { [n, 1] } else { [1, m] };
        layout.for_each_entry([m, n], one_based, |i, j| places.push((i * row_stride + j * column_stride) as u32));
        Ok(Self::Filled { places, is_by_rows })
    }

    fn sparse(m: usize, columns: Compressed) -> Result<Self, OutOfMemory> {
        Ok(Self::Sparse { transpose: Transpose { lengths: columns.index_counts(m)?, rows: OnceLock::new() }, columns })
    }
}

/// The dense format, if any, whose values come as those of a sparse one with `count` entries do.
fn same_dense_format<I: Integer>(
    layout: Layout<I>,
    [m, n]: [usize; 2],
    count: usize,
    one_based: bool,
) -> Option<Layout<I>> {
    let is_by_rows = matches!(layout, Layout::SparseByRows { .. });
    let base = i64::from(one_based);
    let is_line_whole =
        |line: &[I]| line.iter().enumerate().fold(true, |all, (k, &index)| all & (index.into() == base + k as i64));
    let are_lines_whole = |indices: &[I], len: usize| {
        vectorized(
            #[inline(always)]
            || indices[..count].chunks_exact(len).all(is_line_whole),
        )
    };
    let are_even =
        |starts: &[I], len: usize| starts.iter().enumerate().all(|(k, &start)| start.into() == base + (k * len) as i64);
    let is_same = count == m.saturating_mul(n)
        && match layout {
            Layout::SparseByRows { starts, columns } => are_even(&starts[..m], n) && are_lines_whole(columns, n),
            Layout::SparseByColumns { starts, rows } => are_even(&starts[..n], m) && are_lines_whole(rows, m),
            _ => false,
        };
    is_same.then_some(if is_by_rows { Layout::DenseByRows } else { Layout::DenseByColumns })
}

fn is_mostly_zero(values: &[f64]) -> bool {
    let sample = sample_rows(values.len());
    (LARGE..=MAX_SIZE).contains(&values.len())
        && SPARSE_ONE_IN * sample.clone().filter(|&k| values[k] != 0.0).count() <= sample.count()
}

/// How a solve's matrix differs from the last one's.
#[derive(Clone, Copy, PartialEq)]
pub enum Change {
    None,
    Ridge,
    Values,
}

pub struct StoredA {
    pub m: usize,
    pub n: usize,
    pub value_count: usize,
    form: Form,
    /// Whether a dense format is by rows. None for any other.
    is_by_rows: Option<bool>,
    has_new_pattern: bool,
    /// The dense values, if they are not the caller's; for a sparse A, a column of zeros.
    own: Vec<f64>,
    /// Whether the rows or the columns have been scaled.
    is_scaled: bool,
    /// The values and the weights that were loaded last, if that is known, and the ridge.
    loaded: Option<[Fingerprint; 2]>,
    ridge: Vec<f64>,
    squares: Vec<f64>,
    norms: Vec<f64>,
    roots: Vec<f64>,
    units: Vec<f64>,
}

/// The largest normal power of two that is at most `value`, and whose inverse is normal too.
pub fn power_of_two(value: f64) -> f64 {
    f64::from_bits(value.clamp(f64::MIN_POSITIVE, 1.0 / f64::MIN_POSITIVE).to_bits() >> 52 << 52)
}

impl StoredA {
    pub fn new<I: Integer>(m: usize, n: usize, layout: Layout<I>, one_based: bool) -> Result<Self, Error> {
        let places = m.saturating_mul(n);
        let pattern = layout.check(m, n, one_based)?;
        if let Some(dense) = pattern.and_then(|count| same_dense_format(layout, [m, n], count, one_based)) {
            return Self::new(m, n, dense, one_based);
        }
        let value_count = pattern.unwrap_or(if matches!(layout, Layout::Absent) { 0 } else { places });
        let is_absent = matches!(layout, Layout::Absent);
        if pattern.is_none() && !is_absent && places as u64 > I::MAX as u64 {
            return Err(Error::TooLarge { name: "m n", value: m as u128 * n as u128, limit: I::MAX as u64 });
        }
        let is_by_rows = (pattern.is_none() && !is_absent).then_some(matches!(layout, Layout::DenseByRows));
        let form = match pattern {
            None if is_absent => Form::Absent,
            None => Form::dense(m, n, is_by_rows == Some(true)),
            Some(count) if places <= (FILLED * count).clamp(SMALL, MAX_SIZE) => {
                Form::filled(layout, [m, n], count, one_based)?
            }
            Some(count) => Form::sparse(m, layout.columns([m, n], count, one_based)?)?,
        };
        let squares = memory::zeroed(n, WHAT)?;
        let norms = memory::zeroed(n, WHAT)?;
        Ok(Self {
            m,
            n,
            value_count,
            form,
            is_by_rows,
            has_new_pattern: false,
            own: Vec::new(),
            is_scaled: false,
            loaded: None,
            ridge: Vec::new(),
            squares,
            norms,
            roots: Vec::new(),
            units: Vec::new(),
        })
    }

    /// Takes in a solve's values, the roots of its rows' weights, and its ridge. Either of those may be empty. Unless they
    /// are `remembered`, the next solve cannot know them again.
    pub fn load(
        &mut self,
        team: &Team,
        [values, weights, ridge]: [&[f64]; 3],
        remembered: bool,
    ) -> Result<Change, Error> {
        let print = remembered.then(|| [values, weights].map(|numbers| fingerprint::of(team, numbers)));
        let mut change = match self.loaded.take().filter(|&last| Some(last) == print) {
            Some(_) if self.ridge == ridge => Change::None,
            Some(_) if self.units.is_empty() => Change::Ridge,
            _ => Change::Values,
        };
        if change == Change::Values {
            self.units.clear();
            self.choose_form(values)?;
            self.place(team, values, weights)?;
        }
        if change != Change::None {
            let ridge_of = |j: usize| ridge.get(j).copied().unwrap_or(0.0);
            if !(0..self.n).all(|j| self.is_ordinary(values, j, ridge_of(j))) {
                self.check_finite(values, weights)?;
                let unit = |j| 1.0 / power_of_two(self.largest(values, j).max(ridge_of(j).sqrt()));
                self.units = memory::collect((0..self.n).map(unit), WHAT)?;
                change = Change::Values;
                self.place(team, values, weights)?;
            }
            self.set_ridge(ridge)?;
        }
        self.loaded = print;
        Ok(change)
    }

    /// Stores a dense format as its `values` suit.
    fn choose_form(&mut self, values: &[f64]) -> Result<(), OutOfMemory> {
        let Some(is_by_rows) = self.is_by_rows else { return Ok(()) };
        self.form = match self.form {
            _ if is_mostly_zero(values) => Form::sparse(self.m, Compressed::of_nonzeros(self.m, values, is_by_rows)?)?,
            Form::Sparse { .. } => Form::dense(self.m, self.n, is_by_rows),
            _ => return Ok(()),
        };
        self.own = Vec::new();
        self.has_new_pattern = true;
        Ok(())
    }

    /// Whether any load since this was last asked, even one that has failed, may have changed which entries are stored.
    pub fn take_pattern_change(&mut self) -> bool {
        std::mem::take(&mut self.has_new_pattern)
    }

    /// Names the first value that is NaN or infinite, in a row that has a weight.
    #[cold]
    fn check_finite(&self, values: &[f64], weights: &[f64]) -> Result<(), Error> {
        let is_bad = |&(k, i): &(usize, usize)| !values[k].is_finite() && weights.get(i) != Some(&0.0);
        let first = match &self.form {
            Form::Filled { places, is_by_rows } => {
                let row = |place: usize| if *is_by_rows { place / self.n } else { place % self.m };
                places.iter().map(|&place| row(place as usize)).enumerate().find(is_bad)
            }
            Form::Sparse { columns, .. } => {
                let line = |j: usize| columns.span(j).zip(columns.line(j)).map(|(k, (i, _))| (columns.source(k), i));
                (0..self.n).flat_map(line).filter(is_bad).min()
            }
            Form::Columns => (0..values.len()).map(|k| (k, k % self.m)).find(is_bad),
            _ => (0..values.len()).map(|k| (k, k / self.n)).find(is_bad),
        };
        first.map_or(Ok(()), |(index, _)| Err(Error::NotFinite { name: "A_val", index, value: values[index] }))
    }

    /// Whether the caller's values are a dense A by rows, or one by columns. None if they are neither.
    pub fn is_by_rows(&self) -> Option<bool> {
        self.is_by_rows
    }

    /// The columns' lengths, unless they have been rescaled.
    pub fn unscaled_norms(&self) -> Option<&[f64]> {
        self.units.is_empty().then_some(&self.norms)
    }

    pub fn is_absent(&self) -> bool {
        matches!(self.form, Form::Absent)
    }

    /// Takes the squared lengths of the columns of an A that is absent.
    pub fn assume(&mut self, squares: Vec<f64>, ridge: &[f64]) -> Result<(), Error> {
        self.squares = squares;
        self.set_ridge(ridge)
    }

    pub fn matrix<'a>(&'a self, values: &'a [f64]) -> Matrix<'a> {
        let Self { m, n, roots, norms, units, .. } = self;
        Matrix { m: *m, n: *n, entries: self.entries(values), roots, norms, units }
    }

    fn entries<'a>(&'a self, given: &'a [f64]) -> Entries<'a> {
        let values = if self.is_scaled { &self.own } else { given };
        match &self.form {
            Form::Rows => Entries::Rows(Lines::packed(values, self.m, self.n)),
            Form::Columns => Entries::Columns(Lines::packed(values, self.n, self.m)),
            Form::Filled { is_by_rows: true, .. } => Entries::Rows(Lines::packed(&self.own, self.m, self.n)),
            Form::Turned | Form::Filled { .. } => Entries::Columns(Lines::packed(&self.own, self.n, self.m)),
            Form::Sparse { columns, transpose } => Entries::Sparse { columns, rows: None, transpose },
            Form::Absent => Entries::Absent,
        }
    }

    /// Puts the values, weighted and in their units, where `entries` looks for them, and measures the columns.
    fn place(&mut self, team: &Team, values: &[f64], weights: &[f64]) -> Result<(), Error> {
        let Self { m, n, form, own, units, is_scaled, .. } = self;
        *is_scaled = !(units.is_empty() && weights.is_empty());
        let factor = |factors: &[f64], k: usize| factors.get(k).copied().unwrap_or(1.0);
        let scaled = |j: usize, i: usize, value: f64| {
            if factor(weights, i) == 0.0 { 0.0 } else { value * factor(weights, i) * factor(units, j) }
        };
        match form {
            Form::Absent => {}
            Form::Rows | Form::Columns if !*is_scaled => {}
            Form::Rows => {
                memory::clear_for(own, values.len(), WHAT)?;
                for (i, row) in values.chunks_exact(*n).enumerate() {
                    own.extend(row.iter().enumerate().map(|(j, &value)| scaled(j, i, value)));
                }
            }
            Form::Columns | Form::Turned => {
                memory::ensure(own, *m * *n, WHAT)?;
                match form {
                    Form::Turned => Lines::packed(values, *m, *n).transpose(own),
                    _ => own.copy_from_slice(values),
                }
                for (j, column) in own.chunks_exact_mut(*m).enumerate().filter(|_| *is_scaled) {
                    column.iter_mut().enumerate().for_each(|(i, value)| *value = scaled(j, i, *value));
                }
            }
            Form::Filled { places, is_by_rows } => {
                memory::clear_for(own, *m * *n, WHAT)?;
                own.resize(*m * *n, 0.0);
                places.iter().zip(values).for_each(|(&place, value)| own[place as usize] += value);
                for (line, entries) in own.chunks_exact_mut(if *is_by_rows { *n } else { *m }).enumerate() {
                    for (k, value) in entries.iter_mut().enumerate().take_while(|_| *is_scaled) {
                        *value = if *is_by_rows { scaled(k, line, *value) } else { scaled(line, k, *value) };
                    }
                }
            }
            Form::Sparse { columns, transpose } => {
                columns.load(values);
                if *is_scaled {
                    columns.change(scaled);
                }
                memory::ensure(own, *m, WHAT)?;
                match transpose.rows.get_mut() {
                    Some(Ok(rows)) => rows.load(&columns.values),
                    _ => transpose.rows = OnceLock::new(),
                }
            }
        }
        let mut column = if let Form::Sparse { .. } = self.form { std::mem::take(&mut self.own) } else { Vec::new() };
        let mut squares = std::mem::take(&mut self.squares);
        self.entries(values).squares(team, &mut column, &mut squares);
        self.squares = squares;
        if !column.is_empty() {
            self.own = column;
        }
        Ok(())
    }

    fn largest(&self, values: &[f64], j: usize) -> f64 {
        let mut largest = 0.0_f64;
        self.entries(values).visit_column(j, |_, value| largest = largest.max(value.abs()));
        largest
    }

    fn is_ordinary(&self, values: &[f64], j: usize, ridge: f64) -> bool {
        let square = self.squares[j] + ridge;
        (1.0 / ORDINARY..=ORDINARY).contains(&square) || square == 0.0 && self.largest(values, j) == 0.0
    }

    fn set_ridge(&mut self, ridge: &[f64]) -> Result<(), Error> {
        memory::clear_for(&mut self.roots, ridge.len(), WHAT).and(memory::clear_for(
            &mut self.ridge,
            ridge.len(),
            WHAT,
        ))?;
        self.ridge.extend_from_slice(ridge);
        self.roots.extend(ridge.iter().enumerate().map(|(j, ridge)| ridge.sqrt() * self.units.get(j).unwrap_or(&1.0)));
        for (j, norm) in self.norms.iter_mut().enumerate() {
            *norm = (self.squares[j] + self.roots.get(j).map_or(0.0, |root| root * root)).sqrt();
        }
        Ok(())
    }
}
