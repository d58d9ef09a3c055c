//! The shape of a sparse matrix's graph, and a numbering that keeps neighbours close.

use super::sources::Sources;
use super::sparse::Sparse;
use crate::base::processor::prefetch;
use crate::base::{NONE, OutOfMemory, memory};

const WHAT: &str = "the renumbered H";
const LOOKAHEAD: usize = 8;
/// A row of up to so many entries is sorted by counting, which has no branch to mispredict.
const SHORT_ROW: usize = 32;

/// How far entries lie from the diagonal.
#[derive(Clone, Copy, Default)]
pub struct Profile {
    pub bandwidth: usize,
    /// The sum over rows of the distance from the first entry to the diagonal.
    pub envelope: usize,
    /// The sum of those distances' squares: the flops of a factor that fills the envelope.
    pub flops: f64,
}

impl Profile {
    fn of_widths(widths: impl Iterator<Item = usize>) -> Self {
        widths.fold(Self::default(), |sum, width| Self {
            bandwidth: sum.bandwidth.max(width),
            envelope: sum.envelope + width,
            flops: sum.flops + (width * width) as f64,
        })
    }

    pub fn of(matrix: &Sparse) -> Self {
        Self::of_widths((0..matrix.n()).map(|i| matrix.lower(i).columns.first().map_or(0, |&first| i - first as usize)))
    }
}

/// The variables in breadth-first order from a far corner of each component (Cuthill and McKee, 1969).
pub struct Levels {
    /// The old number of each new one.
    pub order: Vec<u32>,
    places: Vec<u32>,
    /// The profile in this order. Its bandwidth is the size of a separator, and so prices a Cholesky factor.
    pub profile: Profile,
}

impl Levels {
    pub fn new(matrix: &Sparse) -> Result<Self, OutOfMemory> {
        let n = matrix.n();
        let mut levels = Self {
            order: memory::with_capacity(n, WHAT)?,
            places: memory::filled(n, NONE, WHAT)?,
            profile: Profile::default(),
        };
        for root in 0..n {
            if levels.places[root] == NONE {
                let start = levels.order.len();
                levels.search(matrix, root);
                let far_corner = levels.order[levels.order.len() - 1] as usize;
                levels.order.drain(start..).for_each(|i| levels.places[i as usize] = NONE);
                levels.search(matrix, far_corner);
            }
        }
        Ok(levels.measured(matrix))
    }

    /// The variables from both ends in turn, which makes a band of a ring.
    pub fn folded(matrix: &Sparse) -> Result<Self, OutOfMemory> {
        let n = matrix.n() as u32;
        let order = memory::collect((0..n).map(|k| if k % 2 == 0 { k / 2 } else { n - 1 - k / 2 }), WHAT)?;
        let places = memory::collect((0..n).map(|i| (2 * i).min(2 * (n - i) - 1)), WHAT)?;
        Ok(Self { order, places, profile: Profile::default() }.measured(matrix))
    }

    fn measured(self, matrix: &Sparse) -> Self {
        let places = &self.places;
        let first_neighbour =
            |i: usize| matrix.row(i).columns.iter().fold(places[i], |first, &j| first.min(places[j as usize]));
        let profile = Profile::of_widths((0..matrix.n()).map(|i| (places[i] - first_neighbour(i)) as usize));
        Self { profile, ..self }
    }

    fn search(&mut self, matrix: &Sparse, root: usize) {
        let mut next = self.order.len();
        self.visit(root as u32);
        while let Some(&i) = self.order.get(next) {
            self.announce(matrix, next);
            matrix.row(i as usize).columns.iter().for_each(|&j| self.visit(j));
            next += 1;
        }
    }

    /// Asks the cache for what the rows a little after this place in the order will need.
    #[inline(always)]
    fn announce(&self, matrix: &Sparse, place: usize) {
        if let Some(&[near, .., far]) = self.order.get(place + LOOKAHEAD..=place + 2 * LOOKAHEAD) {
            matrix.prefetch_place(far as usize);
            [0, 15].into_iter().for_each(|k| prefetch(matrix.row(near as usize).columns, k));
        }
    }

    fn visit(&mut self, i: u32) {
        if self.places[i as usize] == NONE {
            self.places[i as usize] = self.order.len() as u32;
            self.order.push(i);
        }
    }

    /// Puts a matrix and its sources in this order. On failure they are unchanged.
    pub fn renumber(&self, matrix: &mut Sparse, sources: &mut Sources) -> Result<(), OutOfMemory> {
        let n = matrix.n();
        let len = matrix.entry_count();
        let mut cuts = memory::with_capacity(2 * n + 1, WHAT)?;
        let mut columns = memory::zeroed(len, WHAT)?;
        let mut values = memory::zeroed(len, WHAT)?;
        let mut off_diagonal = memory::zeroed(len, WHAT)?;
        let diagonal = memory::collect(self.order.iter().map(|&i| matrix.diagonal()[i as usize]), WHAT)?;
        let diagonal_sources = memory::collect(self.order.iter().map(|&i| sources.diagonal[i as usize]), WHAT)?;
        let mut long_row = Vec::new();
        let mut start = 0;
        cuts.push(0);
        for (place, &i) in self.order.iter().enumerate() {
            if let Some(&[near, .., far]) = self.order.get(place + LOOKAHEAD..=place + 2 * LOOKAHEAD) {
                matrix.prefetch_place(far as usize);
                matrix.row(near as usize).prefetch();
                [0, 15]
                    .into_iter()
                    .for_each(|k| prefetch(&sources.off_diagonal, matrix.positions(near as usize).start + k));
            }
            let row = matrix.row(i as usize);
            let row_sources = &sources.off_diagonal[matrix.positions(i as usize)];
            let new_columns = row.columns.iter().map(|&j| self.places[j as usize]);
            let mut put = |rank: usize, column: u32, k: usize| {
                columns[start + rank] = column;
                values[start + rank] = row.values[k];
                off_diagonal[start + rank] = row_sources[k];
            };
            if row.columns.len() <= SHORT_ROW {
                let mut own = [i32::MAX; SHORT_ROW];
                own.iter_mut().zip(new_columns.clone()).for_each(|(own, column)| *own = column as i32);
                let blocks = &own.as_chunks::<8>().0[..row.columns.len().div_ceil(8)];
                for (k, &column) in own[..row.columns.len()].iter().enumerate() {
                    let lesser = |block: &[i32; 8]| block.iter().map(|&other| u32::from(other < column)).sum::<u32>();
                    put(blocks.iter().map(lesser).sum::<u32>() as usize, column as u32, k);
                }
            } else {
                memory::clear_for(&mut long_row, row.columns.len(), WHAT)?;
                long_row.extend(new_columns.clone().zip(0_u32..));
                long_row.sort_unstable();
                long_row.iter().enumerate().for_each(|(rank, &(column, k))| put(rank, column, k as usize));
            }
            cuts.push((start + new_columns.filter(|&column| (column as usize) < place).count()) as u32);
            start += row.columns.len();
            cuts.push(start as u32);
        }
        *matrix = Sparse::new(cuts, columns, values, diagonal);
        sources.diagonal = diagonal_sources;
        sources.off_diagonal = off_diagonal;
        Ok(())
    }
}
