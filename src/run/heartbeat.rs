//! While an iteration takes long, shows the last one again to the log and the callbacks.

use std::any::Any;

use crate::base::context::Heartbeat;
use crate::base::{Context, OutOfMemory, memory};
use crate::io::log;
use crate::types::options::Options;
use crate::types::report::Iteration;

const WHAT: &str = "the callback's x";
/// The longest silence, in seconds.
const INTERVAL: f64 = 1.5;
/// An iteration with fewer variables is taken to be short, so that watching a small solve allocates nothing.
pub const LEAST_SIZE: usize = 64;

struct LastIteration {
    options: Options,
    iteration: Iteration,
    /// Empty unless a callback wants it.
    x: Vec<f64>,
    /// When it was last shown, in seconds since the solve began.
    shown_at: f64,
    is_stopped: bool,
}

/// Has the `context` repeat an iteration that has just been shown.
pub fn remember(context: &Context, options: &Options, iteration: &Iteration, x: &[f64]) -> Result<(), OutOfMemory> {
    let kept = context.swap_heartbeat(None).and_then(|last| (last as Box<dyn Any>).downcast::<LastIteration>().ok());
    let iteration = Iteration { method: "still working", ..*iteration };
    let mut last = match kept {
        Some(last) => last,
        None => memory::boxed(
            LastIteration { options: *options, iteration, x: Vec::new(), shown_at: 0.0, is_stopped: false },
            WHAT,
        )?,
    };
    memory::clear_for(&mut last.x, x.len(), WHAT)?;
    last.x.extend_from_slice(x);
    last.iteration = iteration;
    last.shown_at = context.elapsed_seconds();
    context.swap_heartbeat(Some(last));
    Ok(())
}

impl Heartbeat for LastIteration {
    fn beat(&mut self, seconds: f64) -> bool {
        if seconds >= self.shown_at + INTERVAL && !self.is_stopped {
            self.shown_at = seconds;
            log::row(&self.options, &self.iteration, seconds);
            self.options.extras.progress.inspect(|progress| progress(&self.iteration));
            self.is_stopped = self.options.extras.asks_to_stop(&self.iteration, &self.x);
        }
        self.is_stopped
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    thread_local!(static CALLS: Cell<usize> = const { Cell::new(0) });

    #[test]
    fn a_callback_is_asked_after_each_silence_until_it_says_stop() {
        let mut options = Options::default();
        options.extras.callback = Some(|iteration, x| {
            assert_eq!((iteration.number, x), (7, &[3.0][..]));
            CALLS.replace(CALLS.get() + 1) == 1
        });
        let iteration =
            Iteration { number: 7, objective: 0.0, norm_pg: 1.0, gap: 1.0, free: 1, cg_iterations: 0, method: "" };
        let mut last = LastIteration { options, iteration, x: vec![3.0], shown_at: 0.0, is_stopped: false };
        let outcomes = [1.0, 2.0, 3.0, 4.0, 9.0].map(|seconds| (last.beat(seconds), CALLS.get()));
        assert_eq!(outcomes, [(false, 0), (false, 1), (false, 1), (true, 2), (true, 2)]);
    }
}
