//! The account that a solve keeps of its work and time.

use std::cell::Cell;
use std::time::Instant;

use super::{OutOfMemory, Team, machine};

/// Why a computation ends early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    Unbounded,
    Indefinite,
    /// Rounding leaves no step that helps.
    Stalled,
    /// The objective or its gradient is NaN or infinite.
    NotFinite,
    IterationLimit,
    TimeLimit,
    OutOfMemory(&'static str),
    /// A factorization found the matrix indefinite.
    NoFactor,
    /// The variables are to be renumbered before the solve goes on.
    Renumber,
}

impl From<OutOfMemory> for Stop {
    fn from(OutOfMemory(what): OutOfMemory) -> Self {
        Self::OutOfMemory(what)
    }
}

pub type Flow<T = ()> = Result<T, Stop>;

/// The parts of a solve that are timed.
#[derive(Clone, Copy)]
pub enum Phase {
    Analyse,
    Factorize,
    Solve,
}

/// Work between two readings of the CPU clock, each a system call: about a quarter of a millisecond.
pub const WORK_BETWEEN_READINGS: usize = 400_000;
/// Phases of problems smaller than this are not timed: the clock would cost as much as they do.
const TIMED_SIZE: usize = 64;

/// Work is counted in visits to one entry of a sparse matrix, about 0.6 ns each. Every choice of method rests on this
/// count and none on the clock, so that runs repeat exactly.
pub struct Context {
    pub team: Team,
    work: Cell<usize>,
    next_reading: Cell<usize>,
    cpu_seconds_left: Cell<f64>,
    last_reading: Cell<(usize, f64)>,
    times_phases: bool,
    phase_seconds: [Cell<f64>; 3],
}

impl Context {
    /// The context of a solve of `n` variables. A negative limit is none.
    #[inline]
    pub fn new(n: usize, threads: usize, cpu_time_limit: f64) -> Self {
        let is_limited = cpu_time_limit >= 0.0;
        Self {
            team: Team::new(threads),
            work: Cell::new(0),
            next_reading: Cell::new(if is_limited { 0 } else { usize::MAX }),
            cpu_seconds_left: Cell::new(cpu_time_limit),
            last_reading: Cell::new(if is_limited { machine::thread_cpu_seconds() } else { (0, 0.0) }),
            times_phases: n >= TIMED_SIZE,
            phase_seconds: Default::default(),
        }
    }

    pub fn work(&self) -> usize {
        self.work.get()
    }

    /// Counts work that must not be interrupted.
    #[inline]
    pub fn count(&self, work: usize) {
        self.work.set(self.work.get().saturating_add(work));
    }

    /// Counts work, and stops if the time is up.
    #[inline]
    pub fn spend(&self, work: usize) -> Flow {
        self.count(work);
        if self.work.get() < self.next_reading.get() { Ok(()) } else { self.read_clock() }
    }

    /// Charges this thread's CPU time once for each thread of the team. The process's clock would also charge the
    /// caller's other threads, and with them other handles.
    #[cold]
    fn read_clock(&self) -> Flow {
        let (thread, now) = machine::thread_cpu_seconds();
        let (last_thread, before) = self.last_reading.replace((thread, now));
        if thread == last_thread {
            self.cpu_seconds_left.set(self.cpu_seconds_left.get() - (now - before) * self.team.running() as f64);
        }
        if self.cpu_seconds_left.get() <= 0.0 {
            return Err(Stop::TimeLimit);
        }
        self.next_reading.set(self.work.get().saturating_add(WORK_BETWEEN_READINGS));
        Ok(())
    }

    #[inline]
    pub fn timed<R>(&self, phase: Phase, task: impl FnOnce() -> R) -> R {
        let began = self.times_phases.then(Instant::now);
        let result = task();
        if let Some(began) = began {
            let seconds = &self.phase_seconds[phase as usize];
            seconds.set(seconds.get() + began.elapsed().as_secs_f64());
        }
        result
    }

    pub fn seconds(&self, phase: Phase) -> f64 {
        self.phase_seconds[phase as usize].get()
    }
}
