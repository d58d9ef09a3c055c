//! Pivoting on the variables that are bound, by columns of H⁻¹. With few of them, a step costs far less than a factor of the
//! free ones, and a controller's next solve needs much the same columns.
//!
//! This only proposes a point. So H is known again by a sample, and a wrong guess costs nothing but time.

use bqp_kernel::factor::{self, Factor};
use bqp_kernel::lanes::inside;
use bqp_kernel::tolerances::INVERSE_PIVOT;

use crate::base::quad::{Four, Quad};
use crate::base::wide::{self, WIDEST};
use crate::base::{Context, Flow, NONE, OutOfMemory, memory};
use crate::linear::panel::{self, InverseColumns, Shape};
use crate::matrix::symmetric::packed::row_start;

const WHAT: &str = "the inverse of H";
/// Up to this size all columns are made, and take the factor's place. So that no solve is slow, each makes only one
/// for each SIMD lane.
pub const WHOLE_SIZE: usize = 128;
/// A sum of columns is made this many blocks at a time, in registers.
const STRIP: usize = 8;
/// After so many steps that leave no fewer variables on the wrong side, only one changes at a time (Júdice and Pires, 1994).
const MAX_FAILURES: usize = 3;
const MAX_STEPS: usize = 50;
const VECTORS: usize = 7;

/// A few values from all over an array.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Sample([f64; 8]);

impl Sample {
    #[inline]
    pub fn of(values: &[f64]) -> Self {
        let last = values.len() - 1;
        let step = (values.len() - 1) / 7;
        Self([0, step, 2 * step, 3 * step, 4 * step, 5 * step, 6 * step, last].map(
            #[inline(always)]
            |k| values[k],
        ))
    }
}

#[derive(Default)]
pub struct Inverse {
    /// Vectors, the room of the bound variables' factor and of the lanes, H's factor, and as many columns as have been made.
    memory: Vec<f64>,
    /// The H that has been factorized.
    pub sample: Option<Sample>,
    columns: usize,
    /// The members of the bound variables' factor.
    members: usize,
    has_served: bool,
}

/// A gradient and the bounds, in whole blocks.
#[derive(Clone, Copy)]
pub struct Origin<'a> {
    /// Whether it is the gradient at zero, and not at x.
    pub is_at_zero: bool,
    pub z: &'a [Four],
    pub lower: &'a [Four],
    pub upper: &'a [Four],
}

#[derive(Clone, Copy)]
struct Sizes {
    n: usize,
    /// The blocks of a vector or a column.
    blocks: usize,
    most_bound: usize,
    shape: Shape,
}

impl Sizes {
    #[inline(always)]
    fn new(n: usize) -> Self {
        let blocks = n.div_ceil(4).next_multiple_of(STRIP);
        let shape = Shape { rows: n, columns: n, stride: memory::stride(n) };
        Self { n, blocks, most_bound: n / 2, shape }
    }

    #[inline(always)]
    fn factor_blocks(self) -> usize {
        self.most_bound.div_ceil(4)
    }

    /// The doubles before H's factor.
    #[inline(always)]
    fn head(self) -> usize {
        (4 * (VECTORS * self.blocks + factor::room(self.factor_blocks())) + WIDEST * self.n)
            .next_multiple_of(memory::LINE)
    }

    #[inline(always)]
    fn len(self, columns: usize) -> usize {
        memory::LINE + self.head() + self.shape.len() + 4 * self.blocks * columns
    }
}

impl Inverse {
    /// Takes the memory, and touches none of it.
    #[inline]
    pub fn reserve(&mut self, n: usize) -> Result<(), OutOfMemory> {
        memory::hold_largest(&mut self.memory, Sizes::new(n).len(n), WHAT)
    }

    /// Factorizes the packed `h`, unless it is nearly singular.
    pub fn make(&mut self, context: &Context, n: usize, h: &[f64]) -> Flow {
        let sizes @ Sizes { shape, .. } = Sizes::new(n);
        memory::hold(&mut self.memory, sizes.len(n), WHAT)?;
        self.sample = None;
        self.columns = 0;
        self.members = 0;
        self.has_served = false;
        self.memory.clear();
        self.memory.resize(sizes.len(0), 0.0);
        let (head, values) = memory::aligned(&mut self.memory).split_at_mut(sizes.head());
        for first in (0..n).step_by(memory::LINE) {
            for i in first..n {
                let row = &h[row_start(i) + first..][..memory::LINE.min(i + 1 - first)];
                row.iter().enumerate().for_each(|(j, &value)| values[(first + j) * shape.stride + i] = value);
            }
        }
        let (places, least_pivots) = head.split_at_mut(4 * sizes.blocks);
        (0..n).for_each(|i| least_pivots[i] = INVERSE_PIVOT * h[row_start(i) + i].abs());
        bytemuck::cast_slice_mut(places).fill(NONE);
        if panel::factorize(context, &mut values[..shape.len()], shape, &least_pivots[..n])? {
            least_pivots[..n].fill(0.0);
            self.sample = Some(Sample::of(h));
        }
        Ok(())
    }

    /// Makes the columns that bound variables lack, or with `wants_more`, at least some. Spare lanes make the first others
    /// that are lacking, since a controller's early moves reach their bounds most often.
    #[inline(never)]
    fn add_columns(&mut self, context: &Context, sizes: Sizes, mut wants_more: bool) -> Flow {
        let Sizes { n, shape, .. } = sizes;
        let len = 4 * sizes.blocks;
        loop {
            let Parts { places, sides, .. } = Parts::new(&mut self.memory, sizes);
            let lacking = |is_bound: bool| {
                let sides = sides.as_flattened();
                (0..n).filter(move |&j| places[j] == NONE && (sides[j] != 0.0) == is_bound)
            };
            if !std::mem::take(&mut wants_more) && lacking(true).next().is_none() {
                return Ok(());
            }
            let mut wanted = [0; WIDEST];
            let count =
                wanted.iter_mut().zip(lacking(true).chain(lacking(false))).map(|(own, j)| *own = j as u32).count();
            let wanted = &wanted[..count];
            self.memory.resize(sizes.len(self.columns + count), 0.0);
            let (head, rest) = memory::aligned(&mut self.memory).split_at_mut(sizes.head());
            let (values, columns) = rest.split_at_mut(shape.len());
            let columns = &mut columns[self.columns * len..][..count * len];
            let room = &mut head[sizes.head() - WIDEST * n..];
            wide::dispatch(InverseColumns { values, shape, wanted, len, columns, room }, false);
            for &j in wanted {
                bytemuck::cast_slice_mut(head)[j as usize] = self.columns as u32;
                self.columns += 1;
            }
            context.spend(n * n)?;
        }
    }

    /// Sets `x` to the minimizer, up to the inverse's rounding, starting from the face that it is on. Returns the steps. None,
    /// with x as it was, if over half of the variables are bound or the pivots go on too long.
    #[inline(always)]
    pub fn propose<Q: Quad>(
        &mut self,
        zero: Q,
        context: &Context,
        n: usize,
        from: Origin,
        x: &mut [Four],
    ) -> Flow<Option<usize>> {
        let sizes = Sizes::new(n);
        let one = zero.constant(1.0);
        if std::mem::replace(&mut self.has_served, true) && n <= WHOLE_SIZE && self.columns < n {
            self.add_columns(context, sizes, true)?;
        }
        let Parts { places, sides, unbound, target, values, columns, .. } = Parts::new(&mut self.memory, sizes);
        if self.columns == n {
            target.fill([0.0; 4]);
            combine(
                zero,
                columns,
                places.iter().zip(&from.z.as_flattened()[..n]).map(|(&place, &z)| (place as usize, z)),
                target,
                unbound,
            );
        } else {
            unbound[..x.len()].copy_from_slice(from.z);
            panel::solve_forward(values, sizes.shape, unbound.as_flattened_mut());
            panel::solve_backward(values, sizes.shape, unbound.as_flattened_mut());
        }
        context.count(n * n / 4);
        let mut count = zero;
        for k in 0..x.len() {
            let own = zero.load(&x[k]);
            let lower = zero.load(&from.lower[k]);
            let upper = zero.load(&from.upper[k]);
            let base = if from.is_at_zero { zero } else { own };
            let bound = one - inside(own, lower, upper);
            unbound[k] = (base - zero.load(&unbound[k])).unload();
            sides[k] = lower.if_less(own, bound, -bound).unload();
            count += bound;
        }
        // The padding is fixed at zero, and never on the wrong side.
        sides.as_flattened_mut()[n..4 * x.len()].fill(0.0);
        let mut count = count.sum() as usize + n - 4 * x.len();
        let mut fewest = usize::MAX;
        let mut failures = 0;

        for step in 1..=MAX_STEPS {
            if count > sizes.most_bound {
                break;
            } else if count > 0 {
                self.find_target(zero, context, sizes, from, count)?;
            }
            let Parts { sides, unbound, target, multipliers, next, .. } = Parts::new(&mut self.memory, sizes);
            let target = if count == 0 { unbound } else { target };
            let mut wrong = zero;
            let mut bound = zero;
            for k in 0..x.len() {
                let lower = zero.load(&from.lower[k]);
                let upper = zero.load(&from.upper[k]);
                let side = zero.load(&sides[k]);
                let own = zero.load(&target[k]);
                let if_bound = (side * zero.load(&multipliers[k])).if_positive(lower.if_less(upper, zero, side), side);
                let new =
                    side.magnitude().if_positive(if_bound, own.if_less(lower, -one, upper.if_less(own, one, zero)));
                wrong += (new - side).magnitude();
                bound += new.magnitude();
                next[k] = new.unload();
            }
            let wrong = wrong.sum() as usize;
            if wrong == 0 {
                for k in 0..x.len() {
                    let lower = zero.load(&from.lower[k]);
                    let upper = zero.load(&from.upper[k]);
                    let side = zero.load(&sides[k]);
                    x[k] = side
                        .if_negative(lower, side.if_positive(upper, zero.load(&target[k]).within(lower, upper)))
                        .unload();
                }
                return Ok(Some(step));
            }
            failures = if wrong < fewest { 0 } else { failures + 1 };
            fewest = fewest.min(wrong);
            let sides = &mut sides.as_flattened_mut()[..n];
            let next = &next.as_flattened()[..n];
            if failures < MAX_FAILURES {
                sides.copy_from_slice(next);
                count = bound.sum() as usize;
            } else if let Some(i) = (0..n).find(|&i| sides[i] != next[i]) {
                sides[i] = next[i];
                count = if next[i] == 0.0 { count - 1 } else { count + 1 };
            }
        }
        Ok(None)
    }

    /// Finds the minimizer with `count` variables on their sides, and their multipliers.
    #[inline(always)]
    fn find_target<Q: Quad>(&mut self, zero: Q, context: &Context, sizes: Sizes, from: Origin, count: usize) -> Flow {
        if self.columns < sizes.n {
            self.add_columns(context, sizes, false)?;
        }
        let Parts { places, sides, unbound, target, multipliers, next: flags, gaps, mut room, columns, .. } =
            Parts::new(&mut self.memory, sizes);
        for k in 0..from.z.len() {
            let side = zero.load(&sides[k]);
            let bound = side.if_negative(zero.load(&from.lower[k]), zero.load(&from.upper[k]));
            flags[k] = side.magnitude().unload();
            gaps[k] = (bound - zero.load(&unbound[k])).unload();
        }
        let mut factor = Factor::new(zero, sizes.factor_blocks(), &mut room).resumed(self.members);
        factor.choose(&flags.as_flattened()[..sizes.n]);
        factor.factorize(|i| columns.line(places[i] as usize).as_flattened());
        factor.solve(gaps.as_flattened(), multipliers.as_flattened_mut());
        self.members = count;
        let terms =
            factor.members().iter().map(|&i| (places[i as usize] as usize, multipliers.as_flattened()[i as usize]));
        combine(zero, columns, terms, unbound, target);
        context.spend(count * (sizes.n + count * count / 6) / 4 + sizes.n)
    }
}

#[derive(Clone, Copy)]
struct Columns<'a> {
    values: &'a [Four],
    blocks: usize,
}

impl<'a> Columns<'a> {
    #[inline(always)]
    fn line(self, place: usize) -> &'a [Four] {
        &self.values[place * self.blocks..][..self.blocks]
    }
}

struct Parts<'a> {
    /// Where each variable's column is.
    places: &'a [u32],
    /// −1 on the lower bound, 1 on the upper one, and 0 if free; and the same for the next step.
    sides: &'a mut [Four],
    next: &'a mut [Four],
    /// The minimizers without bounds and on the face.
    unbound: &'a mut [Four],
    target: &'a mut [Four],
    gaps: &'a mut [Four],
    multipliers: &'a mut [Four],
    room: &'a mut [Four],
    values: &'a [f64],
    columns: Columns<'a>,
}

impl<'a> Parts<'a> {
    #[inline(always)]
    fn new(memory: &'a mut [f64], sizes: Sizes) -> Self {
        let (head, rest) = memory::aligned(memory).split_at_mut(sizes.head());
        let (values, columns) = rest.split_at(sizes.shape.len());
        let mut room = head.as_chunks_mut().0;
        let mut vector = || bqp_kernel::quad::take(&mut room, sizes.blocks);
        let [places, sides, next, unbound, target, gaps, multipliers]: [_; VECTORS] =
            [vector(), vector(), vector(), vector(), vector(), vector(), vector()];
        let places = bytemuck::cast_slice(places);
        let columns = Columns { values: columns.as_chunks().0, blocks: sizes.blocks };
        Self { places, sides, next, unbound, target, gaps, multipliers, room, values, columns }
    }
}

/// out = base + Σ factor × column, for `terms` that are a column's place and its factor.
#[inline(always)]
fn combine<Q: Quad>(
    zero: Q,
    columns: Columns,
    terms: impl Iterator<Item = (usize, f64)> + Clone,
    base: &[Four],
    out: &mut [Four],
) {
    for first in (0..columns.blocks).step_by(STRIP) {
        let mut sums = [zero; STRIP];
        for (sum, base) in sums.iter_mut().zip(&base[first..first + STRIP]) {
            *sum = zero.load(base);
        }
        for (place, factor) in terms.clone() {
            for (sum, entries) in sums.iter_mut().zip(&columns.values[place * columns.blocks + first..][..STRIP]) {
                *sum = sum.plus(zero.load(entries), zero.constant(factor));
            }
        }
        for (out, sum) in out[first..first + STRIP].iter_mut().zip(sums) {
            *out = sum.unload();
        }
    }
}
