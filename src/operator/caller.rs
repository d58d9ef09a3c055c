//! An H that only the caller can multiply by.

use super::port::converse;
use crate::base::context::WORK_BETWEEN_READINGS;
use crate::base::{Flow, OutOfMemory, Stop, memory};
use crate::error::Error;
use crate::exchange::Request;
use crate::hessian::triangle::Triangle;
use crate::options::Options;
use crate::point::WHAT;

/// A search passes at most this many breakpoints by single columns. Beyond that backtracking is cheaper.
const ROW_BUDGET: usize = 8;

/// The questions that can be put to the caller.
pub struct Caller {
    pub preconditions: bool,
    pub may_learn: bool,
    /// H, if it has just been learned.
    pub learned: Option<Triangle>,
    /// The nonzeros of the last column asked for.
    pub column: Vec<(u32, f64)>,
    /// The one nonzero of the caller's v, if it has just one.
    last_column: Option<usize>,
    /// What was wrong with the caller's last answer.
    pub complaint: Result<(), Error>,
}

impl Caller {
    pub fn new(n: usize, options: &Options) -> Result<Self, OutOfMemory> {
        let (preconditions, column) = (options.extras.preconditioner, memory::with_capacity(n, WHAT)?);
        let may_learn = options.extras.learn && !preconditions;
        Ok(Self { preconditions, may_learn, learned: None, column, last_column: None, complaint: Ok(()) })
    }

    /// Nothing is known of what a product costs, so a limit on time is checked after each.
    pub fn product_work(&self) -> usize {
        WORK_BETWEEN_READINGS + 100 * self.column.capacity()
    }

    pub fn row_budget(&self) -> usize {
        ROW_BUDGET
    }

    fn hear(&mut self, answer: Result<(), Error>) -> Flow {
        self.complaint = answer;
        answer.map_err(|_| Stop::NotFinite)
    }

    async fn ask(&mut self, request: Request, v: &[f64], support: &[f64], out: &mut [f64]) -> Flow {
        self.last_column = None;
        let read_at = (request == Request::Precondition).then_some(support);
        let answer = converse(|port| port.ask(request, v, support), |port| port.read(out, read_at)).await;
        self.hear(answer)
    }

    pub async fn product(&mut self, v: &[f64], out: &mut [f64]) -> Flow {
        self.ask(Request::Product, v, v, out).await
    }

    /// A product that names v's nonzeros, if they are few enough to spare the caller work.
    pub async fn sparse_product(&mut self, v: &[f64], out: &mut [f64]) -> Flow {
        let nonzeros = v.iter().filter(|&&value| value != 0.0).count();
        let request = if nonzeros > 0 && 2 * nonzeros <= v.len() { Request::SparseProduct } else { Request::Product };
        self.ask(request, v, v, out).await
    }

    pub async fn precondition(&mut self, is_free: &[f64], r: &[f64], y: &mut [f64]) -> Flow<bool> {
        if self.preconditions {
            self.ask(Request::Precondition, r, is_free, y).await?;
        }
        Ok(self.preconditions)
    }

    /// Fills `column` with column `j`.
    #[inline(always)]
    pub async fn fetch_column(&mut self, request: Request, j: usize) -> Flow {
        let (last, column) = (self.last_column.replace(j), &mut self.column);
        column.clear();
        let answer =
            converse(|port| port.ask_column(request, j, last), |port| port.read_nonzeros(request, column)).await;
        self.hear(answer)
    }

    pub async fn row_products(&mut self, i: usize, a: &[f64], b: &[f64]) -> Flow<[f64; 3]> {
        self.fetch_column(Request::Nonzeros, i).await?;
        Ok(self.column.iter().fold([0.0; 3], |[with_a, with_b, diagonal], &(j, value)| {
            let j = j as usize;
            [with_a + value * a[j], with_b + value * b[j], if j == i { value } else { diagonal }]
        }))
    }
}

/// A number in ±[½, 1) that depends on `i` and `seed` alone, by the finalizer of SplitMix64.
pub fn scramble(i: usize, seed: u64) -> f64 {
    let mut bits = (i as u64 + (seed << 32)).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    // Twenty bits, so that single precision holds the number exactly.
    let magnitude = 0.5 + (bits >> 44) as f64 / (1 << 21) as f64;
    if bits >> 43 & 1 == 0 { magnitude } else { -magnitude }
}
