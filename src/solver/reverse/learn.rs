//! Learns H, or its diagonal, from the caller's answers about single columns. All n of them together touch each entry
//! once, as one product does. What is learned only guides the search: every verdict is confirmed by a full product.

use super::Request;
use super::model::{Caller, adopt_scale, scramble};
use crate::Structure;
use crate::base::{Flow, Stop, memory};
use crate::hessian::Pattern;
use crate::hessian::structure::MAX_SIZE;
use crate::io::log;
use crate::solver::outer::{self, Model};
use crate::solver::ray;
use crate::solver::state::State;
use crate::solver::stored::Stored;

const WHAT: &str = "the learned H";
/// H is kept if its lower triangle has at most this many entries a row, or this many in all: 1,447 dense rows.
const SPARSE_ROW: usize = 50;
const SMALL: usize = 1 << 20;
/// Columns that are looked at to judge the rest.
const SAMPLES: usize = 5;
/// Up to this size, a caller whose nonzeros are wrong is asked for whole columns, which costs O(n²).
const WHOLE_COLUMNS_SIZE: usize = 10_000;
/// A learned product may differ from the caller's by this many roundings.
const ROUNDINGS: f64 = 1e3;

/// H's lower triangle by rows.
#[derive(Default)]
struct Triangle {
    starts: Vec<i32>,
    columns: Vec<i32>,
    values: Vec<f64>,
}

pub struct Learned {
    triangle: Triangle,
    stored: Stored,
}

pub enum Lesson {
    /// Columns look too dear for what has been spent so far.
    Postponed { until_products: usize },
    /// `state.scale` is now the diagonal.
    Diagonal,
    /// The problem has been solved with the learned H, and this is how that ended.
    Solved(Flow),
}

/// Forgets an H that no longer holds. If it does hold, takes its diagonal as the scale.
pub async fn recall(caller: &mut Caller, learned: &mut Option<Learned>, state: &mut State<'_>) -> Flow<bool> {
    let Some(Learned { triangle, .. }) = learned else { return Ok(false) };
    if !agrees(caller, triangle, state).await? {
        *learned = None;
        return Ok(false);
    }
    for (i, ends) in triangle.starts.windows(2).enumerate() {
        let diagonal = (ends[0] as usize..ends[1] as usize).filter(|&k| triangle.columns[k] as usize == i);
        state.scale[i] = diagonal.map(|k| triangle.values[k]).sum();
    }
    let magnitudes = std::mem::take(&mut state.spare[2]);
    state.pin_zero_rows(|i| magnitudes[i] == 0.0);
    state.spare[2] = magnitudes;
    adopt_scale(state);
    Ok(true)
}

pub async fn take_lesson(caller: &mut Caller, learned: &mut Option<Learned>, state: &mut State<'_>) -> Flow<Lesson> {
    if learned.is_none() {
        let n = state.n();
        let mut sampled = 0;
        for sample in 0..SAMPLES.min(n) {
            caller.fetch_column(Request::Nonzeros, (2 * sample + 1) * n / (2 * SAMPLES.min(n))).await?;
            sampled += caller.column.len();
        }
        let column_length = sampled.div_ceil(SAMPLES.min(n));
        let room = if state.options.space_critical { 0 } else { (SPARSE_ROW * n).clamp(SMALL, MAX_SIZE) };
        let expected = n * (column_length + 1) / 2;
        // A dense column may cost the caller a whole product.
        if expected > room && caller.products < column_length / 2 {
            return Ok(Lesson::Postponed { until_products: column_length / 2 });
        }
        *learned = learn(caller, state, expected, if expected > room { 0 } else { room }).await?;
    }
    let Some(Learned { triangle, stored }) = learned else {
        adopt_scale(state);
        return Ok(Lesson::Diagonal);
    };
    log::detail(state.options, format_args!("solving with the {} learned entries of H", triangle.values.len()));
    state.context.set_threads(state.options.extras.threads);
    let outcome = stored.minimize(&triangle.values, state);
    state.context.set_threads(1);
    adopt_scale(state);
    Ok(Lesson::Solved(outcome))
}

/// Checks the end of a solve with the learned H against the caller's. The outer loop goes on if it does not hold.
pub async fn confirm(model: &mut impl Model, state: &mut State<'_>, outcome: Flow) -> Flow {
    outer::refresh(model, state).await?;
    match outcome {
        Err(Stop::Unbounded) => ray::judge_direction(model, state).await,
        Err(Stop::Indefinite) => ray::judge_curvature(model, state).await,
        _ => Ok(()),
    }
}

/// Asks for every column. Leaves the diagonal in `state.scale`, and returns H if it fits in `room` entries and is right.
async fn learn(caller: &mut Caller, state: &mut State<'_>, expected: usize, room: usize) -> Flow<Option<Learned>> {
    let n = state.n();
    for request in [Request::Nonzeros, Request::SparseProduct] {
        let Some(triangle) = read_columns(caller, state, request, expected, room).await? else { break };
        if agrees(caller, &triangle, state).await? {
            let structure = Structure::SparseByRows { starts: &triangle.starts, columns: &triangle.columns };
            let stored =
                Pattern::new(n, structure, false).ok().flatten().and_then(|(pattern, _)| Stored::new(pattern).ok());
            return Ok(stored.map(|stored| Learned { triangle, stored }));
        }
        log::detail(
            state.options,
            format_args!("the answers to status {} disagree with those to status 2", request as i32),
        );
        if n > WHOLE_COLUMNS_SIZE {
            state.scale.fill(state.largest_scale);
            break;
        }
    }
    Ok(None)
}

async fn read_columns(
    caller: &mut Caller,
    state: &mut State<'_>,
    request: Request,
    expected: usize,
    room: usize,
) -> Flow<Option<Triangle>> {
    let n = state.n();
    let mut triangle = (room > 0).then(|| Triangle::with_room(n, expected + expected / 8)).flatten();
    for j in 0..n {
        caller.fetch_column(request, j).await?;
        state.scale[j] = caller.column.iter().find(|&&(i, _)| i as usize == j).map_or(0.0, |&(_, value)| value);
        triangle.take_if(|triangle| triangle.values.len() > room || triangle.append_row(j, &caller.column).is_none());
        state.context.spend(400 + caller.column.len())?;
    }
    Ok(triangle)
}

impl Triangle {
    fn with_room(n: usize, entries: usize) -> Option<Self> {
        let mut starts = memory::with_capacity(n + 1, WHAT).ok()?;
        starts.push(0);
        Some(Self {
            starts,
            columns: memory::with_capacity(entries, WHAT).ok()?,
            values: memory::with_capacity(entries, WHAT).ok()?,
        })
    }

    #[inline]
    fn append_row(&mut self, row: usize, entries: &[(u32, f64)]) -> Option<()> {
        memory::reserve(&mut self.columns, entries.len(), WHAT).ok()?;
        memory::reserve(&mut self.values, entries.len(), WHAT).ok()?;
        for &(column, value) in entries.iter().filter(|&&(column, _)| column as usize <= row) {
            self.columns.push(column as i32);
            self.values.push(value);
        }
        self.starts.push(self.values.len().try_into().ok()?);
        Some(())
    }
}

/// Whether the triangle's product with a random vector is the caller's.
async fn agrees(caller: &mut Caller, triangle: &Triangle, state: &mut State<'_>) -> Flow<bool> {
    let [v, difference, magnitude, _] = &mut state.spare;
    v.iter_mut().enumerate().for_each(|(i, v)| *v = scramble(i, caller.products as u64));
    caller.product(&state.context, v, difference).await?;
    for (i, ends) in triangle.starts.windows(2).enumerate() {
        let span = ends[0] as usize..ends[1] as usize;
        let (mut sum, mut size) = (0.0, 0.0);
        for (&j, value) in triangle.columns[span.clone()].iter().zip(&triangle.values[span]) {
            let j = j as usize;
            (sum, size) = (sum + value * v[j], size + value.abs());
            if j != i {
                difference[j] -= value * v[i];
                magnitude[j] += value.abs();
            }
        }
        (difference[i], magnitude[i]) = (difference[i] - sum, size);
    }
    Ok(difference
        .iter()
        .zip(&**magnitude)
        .all(|(difference, magnitude)| difference.abs() <= ROUNDINGS * state.epsilon * magnitude))
}
