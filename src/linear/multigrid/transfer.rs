//! The rectangular matrices that carry vectors between levels.

use crate::base::{OutOfMemory, memory};
use crate::matrix::symmetric::sparse::accumulate;

pub const WHAT: &str = "the multigrid levels";

/// Single precision loses nothing: the coarse matrices are exact for whatever the weights are.
#[derive(Clone, Copy, Default)]
pub struct Entry {
    pub column: u32,
    pub weight: f32,
}

/// `row` skips bounds checks. It rests on what `new` checks: `starts` rises to the number of entries.
#[derive(Default)]
pub struct Transfer {
    starts: Vec<u32>,
    entries: Vec<Entry>,
    width: usize,
}

impl Transfer {
    pub fn new(starts: Vec<u32>, entries: Vec<Entry>, width: usize) -> Self {
        assert!(starts.iter().zip(&starts[1..]).fold(true, |rises, (a, b)| rises & (a <= b)));
        assert!(starts.last() == Some(&(entries.len() as u32)));
        Self { starts, entries, width }
    }

    fn height(&self) -> usize {
        self.starts.len().saturating_sub(1)
    }

    #[inline(always)]
    pub fn row(&self, i: usize) -> &[Entry] {
        let end = self.starts[i + 1] as usize;
        let start = self.starts[i] as usize;
        // SAFETY: `starts` rises, and ends at the number of entries.
        unsafe { self.entries.get_unchecked(start..end) }
    }

    pub fn scale_rows(&mut self, factors: &[f64]) {
        for (ends, factor) in self.starts.windows(2).zip(factors) {
            self.entries[ends[0] as usize..ends[1] as usize]
                .iter_mut()
                .for_each(|entry| entry.weight *= *factor as f32);
        }
    }

    pub fn transposed(&self) -> Result<Self, OutOfMemory> {
        let mut starts: Vec<u32> = memory::zeroed(self.width + 2, WHAT)?;
        self.entries.iter().for_each(|entry| starts[entry.column as usize + 2] += 1);
        accumulate(&mut starts);
        let mut entries = memory::filled(self.entries.len(), Entry::default(), WHAT)?;
        for i in 0..self.height() {
            for entry in self.row(i) {
                let next = &mut starts[entry.column as usize + 1];
                entries[*next as usize] = Entry { column: i as u32, weight: entry.weight };
                *next += 1;
            }
        }
        starts.pop();
        Ok(Self::new(starts, entries, self.height()))
    }
}
