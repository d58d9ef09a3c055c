//! The account that a solve keeps of its work and time.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::time::Instant;

use super::interrupt::Interrupt;
use super::memory::OutOfMemory;
use super::ranks::RankStatus;
use super::system;
use super::team::Team;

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
    /// The caller's callback has asked for it.
    Asked,
    OutOfMemory(&'static str),
    /// A factorization found the matrix indefinite.
    NoFactor,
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

pub struct Seconds {
    pub total: f64,
    pub analyse: f64,
    pub factorize: f64,
    pub solve: f64,
}

/// Tells whoever watches a solve that a long iteration is still going on.
pub trait Heartbeat: Any + Send {
    /// Called every millisecond or so, with the seconds since the solve began. True if the watcher asks to stop.
    fn beat(&mut self, seconds: f64) -> bool;
}

/// Work between two readings of the CPU clock, each a system call: about a quarter of a millisecond.
pub const WORK_BETWEEN_READINGS: usize = 400_000;
/// A limit up to this many seconds is checked at every step, by the wall clock, which is cheap and never behind.
const SHORT_LIMIT: f64 = 2e-3;
/// Phases of problems smaller than this are not timed: the clock would cost as much as they do.
const TIMED_SIZE: usize = 64;

/// Work is counted in visits to one entry of a sparse matrix, about 0.6 ns each. Every choice of method rests on this
/// count and none on the clock, so that runs repeat exactly.
pub struct Context {
    pub team: Team,
    work: Cell<usize>,
    next_reading: Cell<usize>,
    /// The work at which the method that is running has to give way.
    work_limit: Cell<usize>,
    cpu_time_limit: f64,
    interrupt: Option<Interrupt>,
    heartbeat: RefCell<Option<Box<dyn Heartbeat>>>,
    /// Whether the ranks have agreed that the time is up. None may stop on its own clock.
    is_late: Cell<bool>,
    began: Instant,
    /// The thread that last read its CPU clock, and what that showed.
    last_reading: Cell<Option<(usize, f64)>>,
    /// CPU seconds of the calling threads, and an estimate of the running workers', up to that reading.
    cpu_seconds: Cell<[f64; 2]>,
    times_phases: bool,
    phase_seconds: [Cell<f64>; 3],
}

impl Context {
    /// The context of a solve of `n` variables. A negative limit is none.
    #[inline]
    pub fn new(n: usize, threads: usize, cpu_time_limit: f64, began: Instant) -> Self {
        Self {
            team: Team::new(threads),
            work: Cell::new(0),
            next_reading: Cell::new(if cpu_time_limit >= 0.0 { 0 } else { WORK_BETWEEN_READINGS }),
            work_limit: Cell::new(usize::MAX),
            cpu_time_limit,
            interrupt: None,
            heartbeat: RefCell::new(None),
            is_late: Cell::new(false),
            began,
            last_reading: Cell::new(None),
            cpu_seconds: Cell::new([0.0; 2]),
            times_phases: n >= TIMED_SIZE,
            phase_seconds: Default::default(),
        }
    }

    /// Has the time be up as soon as `interrupt` says so.
    #[inline]
    pub fn interrupted_by(self, interrupt: Option<Interrupt>) -> Self {
        Self { interrupt, ..self }
    }

    /// Replaces the heartbeat, and returns the last one.
    pub fn swap_heartbeat(&self, heartbeat: Option<Box<dyn Heartbeat>>) -> Option<Box<dyn Heartbeat>> {
        self.next_reading.set(self.next_reading.get().min(self.work().saturating_add(WORK_BETWEEN_READINGS)));
        self.heartbeat.replace(heartbeat)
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

    /// Has `spend` stop with `Stop::IterationLimit` after so much more work, until this is called again.
    pub fn set_budget(&self, work: usize) {
        self.work_limit.set(self.work().saturating_add(work));
        self.next_reading.set(self.next_reading.get().min(self.work_limit.get()));
    }

    /// Whether the time is up, by a fresh reading of the clock.
    pub fn is_over(&self) -> bool {
        (0.0..=self.charge_cpu_time().iter().sum()).contains(&self.cpu_time_limit)
            || self.interrupt.is_some_and(Interrupt::is_raised)
    }

    /// What is left of the limit on time, or a negative number if there is none.
    pub fn time_left(&self) -> f64 {
        if self.cpu_time_limit >= 0.0 {
            (self.cpu_time_limit - self.charge_cpu_time().iter().sum::<f64>()).max(0.0)
        } else {
            -1.0
        }
    }

    pub fn has_limit(&self) -> bool {
        self.cpu_time_limit >= 0.0 || self.interrupt.is_some()
    }

    /// Tells the other ranks of a `status` and of the time, and returns what all have told.
    pub fn exchange_status(&self, variables: usize, status: i32) -> RankStatus {
        let mine = RankStatus { variables, status, is_late: false };
        let Some(reduction) = self.team.reduction.get() else { return mine };
        let all = reduction.exchange_status(RankStatus { is_late: self.has_limit() && self.is_over(), ..mine });
        self.is_late.set(all.is_late);
        self.next_reading.set(if all.is_late { 0 } else { usize::MAX });
        all
    }

    #[cold]
    fn read_clock(&self) -> Flow {
        if self.work() >= self.work_limit.get() {
            return Err(Stop::IterationLimit);
        }
        let mut heartbeat = self.heartbeat.borrow_mut();
        if heartbeat.as_mut().is_some_and(|heartbeat| heartbeat.beat(self.elapsed_seconds())) {
            return Err(Stop::Asked);
        }
        let is_short = (0.0..=SHORT_LIMIT).contains(&self.cpu_time_limit) && self.team.reduction.get().is_none();
        if is_short && self.team.running() == 1 && self.elapsed_seconds() < self.cpu_time_limit {
            return Ok(());
        }
        let is_over = if self.team.reduction.get().is_some() { self.is_late.get() } else { self.is_over() };
        let gap = if is_short {
            0
        } else if self.has_limit() || heartbeat.is_some() {
            WORK_BETWEEN_READINGS
        } else {
            usize::MAX
        };
        self.next_reading.set(if is_over { 0 } else { self.work().saturating_add(gap).min(self.work_limit.get()) });
        if is_over { Err(Stop::TimeLimit) } else { Ok(()) }
    }

    /// Reads this thread's CPU clock. The process's would also charge the caller's other threads, and with them other
    /// handles. Wall time stands in for what came before the first reading.
    pub fn charge_cpu_time(&self) -> [f64; 2] {
        let (thread, now) = system::thread_cpu_seconds();
        let [own, workers] = self.cpu_seconds.get();
        let spent = match self.last_reading.replace(Some((thread, now))) {
            None => self.elapsed_seconds(),
            Some((last_thread, before)) if last_thread == thread => now - before,
            Some(_) => 0.0,
        };
        self.cpu_seconds.set([own + spent, workers + spent * (self.team.running() - 1) as f64]);
        self.cpu_seconds.get()
    }

    /// Call this before the caller's code runs, which may wait.
    pub fn start_cpu_clock(&self) {
        if self.cpu_time_limit >= 0.0 && self.last_reading.get().is_none() {
            self.charge_cpu_time();
        }
    }

    #[inline]
    pub fn elapsed_seconds(&self) -> f64 {
        let elapsed = self.began.elapsed();
        elapsed.as_secs() as f64 + 1e-9 * f64::from(elapsed.subsec_nanos())
    }

    /// Ends the workers, and lets later work have up to `threads`.
    pub fn set_threads(&mut self, threads: usize) {
        let [own, _] = self.charge_cpu_time();
        self.cpu_seconds.set([own + self.team.dismiss(), 0.0]);
        self.team = Team::new(threads);
    }

    /// Ends the workers. The total is the solve's CPU time, or its wall time if it was short and had no workers. Each phase
    /// gets its part of that, in proportion to its wall time.
    #[inline(always)]
    pub fn finish(&mut self) -> Seconds {
        let wall = self.elapsed_seconds();
        let mut cpu_per_wall = 1.0;
        if self.last_reading.get().is_some() || self.team.running() > 1 {
            self.set_threads(1);
            cpu_per_wall = self.cpu_seconds.get()[0] / wall.max(1e-9);
        }
        let [analyse, factorize, solve] = self.phase_seconds.each_ref().map(|seconds| seconds.get() * cpu_per_wall);
        Seconds { total: wall * cpu_per_wall, analyse, factorize, solve }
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
}
