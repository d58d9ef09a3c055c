//! Looks for a diagonal plus a low rank in a dense H, which makes its factors cheap.

use super::method::{Method, Outcome};
use crate::base::random::random_weight;
use crate::base::{Flow, Phase, Scratch, memory};
use crate::io::log;
use crate::linear::low_rank::{LowRank, WHAT};
use crate::matrix::symmetric::Packed;
use crate::model::FaceKind;
use crate::state::State;

/// Up to this size a dense factor is cheap, and a solve allocates nothing.
const LEAST_SIZE: usize = 300;
/// The rank that is tried first. It doubles while it is under this fraction of n.
const FIRST_RANK: usize = 20;
pub const ONE_IN: usize = 10;
/// The error of the two parts in a product, as a fraction of the diagonal's term, that a Newton step can bear.
const ERROR: f64 = 1e-6;

/// The early search tries the ranks that cost no more than a product, and the other tries the rest.
pub struct LowRankSearch {
    pub is_early: bool,
}

impl LowRankSearch {
    fn ranks(&self, h: Packed) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(FIRST_RANK), |rank| Some(2 * rank))
            .take_while(move |rank| ONE_IN * rank <= h.n)
            .filter(move |&rank| (LowRank::search_work(rank) <= h.product_work()) == self.is_early)
    }
}

impl Method for LowRankSearch {
    fn vectors(&self) -> usize {
        3
    }

    fn applies(&self, State { model, point, .. }: &State) -> bool {
        model.dense().is_some() && point.n() > LEAST_SIZE && model.offers(FaceKind::Factor)
    }

    async fn run(&self, State { model, point, run }: &mut State<'_>, scratch: &mut Scratch<'_>) -> Flow<Outcome> {
        let Some((h, dense)) = model.dense_mut() else { return Ok(Outcome::Prepared) };
        let ([v, product, parted], _) = scratch.take();
        let context = &run.context;
        let scale = point.view().scale;
        let search = || self.ranks(h).find_map(|most| LowRank::find(context, h, scale, most).transpose()).transpose();
        let Some(mut parts) = context.timed(Phase::Analyse, search)? else { return Ok(Outcome::Prepared) };
        v.iter_mut().enumerate().for_each(|(i, v)| *v = random_weight(i, 96) / scale[i].sqrt());
        dense.multiply(context, h, v, product);
        parts.multiply(&context.team, v, parted);
        if (0..h.n).all(|i| (product[i] - parted[i]).abs() <= ERROR * scale[i].sqrt()) {
            log::detail(&run.options, format_args!("H is a diagonal plus a matrix of low rank"));
            dense.low_rank = Some(memory::boxed(parts, WHAT)?);
            dense.choice.kind = FaceKind::Factor;
        }
        Ok(Outcome::Prepared)
    }
}
