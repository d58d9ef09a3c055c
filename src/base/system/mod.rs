//! What the library asks of the operating system. All that differs by system is below this module, and none of it
//! allocates from Rust.

#[cfg(target_os = "linux")]
mod cgroup;
mod common;
#[cfg(target_os = "linux")]
mod linux;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

#[cfg(target_os = "linux")]
use linux as kernel;
#[cfg(unix)]
use unix as family;
#[cfg(windows)]
use windows as family;

pub use common::Task;
use common::with_variable;
pub use family::{NoCancel, Thread, next_function, path_of, thread_cpu_seconds};
pub use kernel::{Cores, thread_local_bytes};

/// Where nothing is known of affinity, containers or huge pages.
#[cfg(not(target_os = "linux"))]
mod kernel {
    #[derive(Clone, Copy)]
    pub struct Cores;

    impl Cores {
        pub fn allowed() -> Self {
            Self
        }

        pub fn count(&self) -> usize {
            super::family::online_cores()
        }

        pub fn assign(&self, _thread: &super::Thread) {}
    }

    pub fn memory_limit() -> usize {
        usize::MAX
    }

    pub fn thread_local_bytes() -> usize {
        0
    }

    pub fn advise_on_pages(_start: *mut u8, _bytes: usize) {}
}

static CHOSEN_THREADS: AtomicUsize = AtomicUsize::new(0);

/// Sets the threads of every solve in this process that names no number. 0 leaves them to the environment again.
pub fn set_default_threads(threads: usize) {
    CHOSEN_THREADS.store(threads, Relaxed);
}

/// The most threads of a solve that names no number: those of [`set_default_threads`], else `BQP_NUM_THREADS`, else
/// `OMP_NUM_THREADS`, else the cores that this process may use. `OMP_THREAD_LIMIT` caps them.
pub fn default_threads() -> usize {
    threads_for(0)
}

/// The most threads of a solve that has `asked` for so many, or with 0 for the default.
pub fn threads_for(asked: usize) -> usize {
    // OpenMP allows a list, one count per level of nesting.
    let count = |name| with_variable(name, |text| text.split(',').next()?.trim().parse().ok().filter(|&n| n > 0));
    let named = [asked, CHOSEN_THREADS.load(Relaxed)].into_iter().find(|&threads| threads > 0);
    let named = named.or_else(|| count(c"BQP_NUM_THREADS")).or_else(|| count(c"OMP_NUM_THREADS"));
    named.unwrap_or_else(|| Cores::allowed().count().max(1)).min(count(c"OMP_THREAD_LIMIT").unwrap_or(usize::MAX))
}

/// Physical memory, or the container's limit if that is less.
pub fn memory_bytes() -> usize {
    family::physical_bytes().min(kernel::memory_limit())
}

/// Spares a new block its page faults, which would otherwise be half the time of an easy problem. A large block gets
/// huge pages, as it is touched. A middling one is mapped in one system call.
#[inline]
pub fn prepare_pages<T>(block: &mut [T]) {
    const MIDDLING: usize = 96 << 10;
    if size_of_val(block) >= MIDDLING {
        kernel::advise_on_pages(block.as_mut_ptr().cast(), size_of_val(block));
    }
}
