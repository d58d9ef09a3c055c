//! Learns H, or its diagonal, from the caller's answers about single columns. All n of them together touch each entry
//! once, as one product does.

use super::method::{Method, Outcome};
use crate::base::{Flow, Scratch};
use crate::exchange::Request;
use crate::hessian::structure::MAX_SIZE;
use crate::hessian::triangle::Triangle;
use crate::io::log;
use crate::operator::Operator;
use crate::operator::caller::{Caller, scramble};
use crate::point::Rows;
use crate::state::{Run, State};

/// What learning and storing a sparse H, and solving with that, cost in products.
const PRODUCTS: usize = 60;
/// H is kept if its lower triangle has at most this many entries a row, or this many in all: 1,447 dense rows.
const SPARSE_ROW: usize = 50;
const SMALL: usize = 1 << 20;
/// Up to this size, a caller whose nonzeros are wrong is asked for whole columns, which costs O(n²).
const WHOLE_COLUMNS_SIZE: usize = 10_000;

/// The most entries that a learned H may have.
pub fn room(n: usize, run: &Run) -> usize {
    if run.options.space_critical { 0 } else { (SPARSE_ROW * n).clamp(SMALL, MAX_SIZE) }
}

pub struct Columns;

impl Method for Columns {
    const VECTORS: usize = 4;

    fn price(&self, State { h, .. }: &State) -> Option<f64> {
        matches!(h, Operator::Remote(caller) if caller.may_learn).then(|| (PRODUCTS * h.product_work()) as f64)
    }

    async fn run(&self, state: &mut State<'_>, scratch: &mut Scratch<'_>) -> Flow<Outcome> {
        let State { h: Operator::Remote(caller), point, run } = state else { return Ok(Outcome::Far) };
        let ([diagonal, v, product, magnitude], _) = scratch.take();
        caller.may_learn = false;
        for request in [Request::Nonzeros, Request::SparseProduct] {
            let Some(triangle) = read_columns(caller, run, request, diagonal).await? else {
                point.set_scale(run.settings(), Rows::Unseen, |scale| scale.copy_from_slice(diagonal));
                point.draft_afresh();
                return state.impose().await.map(|()| Outcome::Far);
            };
            v.iter_mut()
                .zip(point.view().scale)
                .enumerate()
                .for_each(|(i, (v, scale))| *v = scramble(i, 99) / scale.sqrt());
            caller.product(v, product).await?;
            if triangle.explains(v, [product, magnitude], point.precision().epsilon) {
                caller.learned = Some(triangle);
                return Ok(Outcome::Learned);
            }
            let status = request as i32;
            log::detail(&run.options, format_args!("the answers to status {status} disagree with those to status 2"));
            if v.len() > WHOLE_COLUMNS_SIZE {
                break;
            }
        }
        Ok(Outcome::Far)
    }
}

/// Asks for every column. Returns H if there is room for it.
async fn read_columns(
    caller: &mut Caller,
    run: &Run,
    request: Request,
    diagonal: &mut [f64],
) -> Flow<Option<Triangle>> {
    let (room, mut triangle) = (room(diagonal.len(), run), Some(Triangle::default()));
    for (j, diagonal) in diagonal.iter_mut().enumerate() {
        caller.fetch_column(request, j).await?;
        let mut entries = caller.column.iter().map(|&(i, value)| (i as usize, value)).filter(|&(i, _)| i <= j);
        *diagonal = entries.clone().find(|&(i, _)| i == j).map_or(0.0, |(_, value)| value);
        triangle.take_if(|triangle| {
            triangle.values.len() >= room || entries.try_for_each(|(i, value)| triangle.push(j, i, value)).is_err()
        });
        run.context.spend(400 + caller.column.len())?;
    }
    Ok(triangle)
}
