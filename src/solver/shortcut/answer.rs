//! What a shortcut is given, and what it says of its answer.

pub use bqp_kernel::Problem as Input;

use bqp_kernel::iterate::Iterate;
use bqp_kernel::proof::Rules;
use bqp_kernel::tolerances::NARROW_RANGE;

use crate::base::quad::Quad;
use crate::plan::Stage;
use crate::types::error::Status;

#[derive(Clone, Copy)]
pub struct Answer {
    pub stage: Stage,
    pub status: Status,
    /// Without f.
    pub objective: f64,
    pub norm_pg: f64,
    pub gap: f64,
    pub iterations: usize,
}

impl Answer {
    /// That of x rounded to floats, which has this objective and projected gradient. None if it is out of their range.
    #[inline(always)]
    pub fn rounded(self, objective: f64, norm_pg: f64) -> Option<Self> {
        let gap = self.gap + (objective - self.objective).max(0.0);
        let is_in_range = self.objective == 0.0 || (NARROW_RANGE.recip()..NARROW_RANGE).contains(&objective.abs());
        is_in_range.then_some(Self { objective, norm_pg, gap, ..self })
    }

    /// Writes the `point` to `x` and `z`. For a caller who `wants_floats`, it is first rounded and evaluated again.
    #[inline(always)]
    pub fn deliver<Q: Quad>(
        mut self,
        point: &mut Iterate<Q>,
        rules: &Rules,
        wants_floats: bool,
        [x, z]: [&mut [f64]; 2],
    ) -> Option<Self> {
        if wants_floats {
            for block in &mut *point.x {
                *block = block.map(
                    #[inline(always)]
                    |x| f64::from(x as f32),
                );
            }
            point.evaluate();
            let measures = point.measure(rules);
            self = self.rounded(measures.objective, measures.norm_pg)?;
        }
        point.deliver(x, z);
        Some(self)
    }
}
