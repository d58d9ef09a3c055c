//! What the library asks of the operating system and the processor. Nothing here allocates.

use std::ffi::CStr;
use std::fs::File;
use std::io::Read;

/// The threads that the environment asks for, or else the cores that this process may use.
pub fn default_threads() -> usize {
    count_in_environment(c"BQP_NUM_THREADS").or_else(|| count_in_environment(c"OMP_NUM_THREADS")).unwrap_or_else(cores)
}

fn count_in_environment(name: &CStr) -> Option<usize> {
    // SAFETY: `getenv` takes a C string and returns NULL or a C string, which is read before this function returns.
    let text = unsafe { libc::getenv(name.as_ptr()).as_ref().map(|first| CStr::from_ptr(first)) }?;
    // OpenMP allows a list, one count per level of nesting.
    text.to_str().ok()?.split(',').next()?.trim().parse().ok().filter(|&count| count > 0)
}

fn cores() -> usize {
    let quota = match numbers_in_file("/sys/fs/cgroup/cpu.max") {
        [Some(time), Some(period)] if period > 0 => time.div_ceil(period),
        _ => usize::MAX,
    };
    allowed_cores().min(quota).max(1)
}

#[cfg(target_os = "linux")]
fn allowed_cores() -> usize {
    // SAFETY: an all-zero `cpu_set_t` is the empty set, and the call is given its true size.
    unsafe {
        let mut set = std::mem::zeroed();
        if libc::sched_getaffinity(0, size_of::<libc::cpu_set_t>(), &mut set) == 0 {
            return libc::CPU_COUNT(&set) as usize;
        }
    }
    configuration(libc::_SC_NPROCESSORS_ONLN).unwrap_or(1)
}

#[cfg(not(target_os = "linux"))]
fn allowed_cores() -> usize {
    configuration(libc::_SC_NPROCESSORS_ONLN).unwrap_or(1)
}

fn configuration(name: libc::c_int) -> Option<usize> {
    // SAFETY: `sysconf` takes any number and touches no memory of ours.
    usize::try_from(unsafe { libc::sysconf(name) }).ok()
}

fn numbers_in_file(path: &str) -> [Option<usize>; 2] {
    let mut bytes = [0; 64];
    let len = File::open(path).and_then(|mut file| file.read(&mut bytes)).unwrap_or(0);
    let mut words = str::from_utf8(&bytes[..len]).unwrap_or_default().split_whitespace();
    [(); 2].map(|()| words.next()?.parse().ok())
}

/// Physical memory, or the container's limit if that is less.
pub fn memory_bytes() -> usize {
    let pages = configuration(libc::_SC_PHYS_PAGES).zip(configuration(libc::_SC_PAGESIZE));
    let physical = pages.map_or(usize::MAX, |(count, size)| count.saturating_mul(size));
    physical.min(numbers_in_file("/sys/fs/cgroup/memory.max")[0].unwrap_or(usize::MAX))
}

/// Spares a new block its page faults, which would otherwise be half the time of an easy problem. A large block gets
/// huge pages, as it is touched. A middling one is mapped in one system call.
#[inline]
pub fn prepare_pages<T>(block: &mut [T]) {
    const MIDDLING: usize = 96 << 10;
    if size_of_val(block) >= MIDDLING {
        advise_on_pages(block.as_mut_ptr().cast(), size_of_val(block));
    }
}

#[cfg(target_os = "linux")]
fn advise_on_pages(start: *mut u8, bytes: usize) {
    const PAGE: usize = 4 << 10;
    const HUGE_PAGE: usize = 2 << 20;
    let advise = |alignment: usize, advice| {
        let skip = start.addr().wrapping_neg() % alignment;
        let whole_pages = bytes.saturating_sub(skip) / alignment * alignment;
        if whole_pages > 0 {
            // SAFETY: the range lies inside the block, and neither advice changes its contents. Failure does no harm.
            unsafe { libc::madvise(start.add(skip).cast(), whole_pages, advice) };
        }
    };
    advise(HUGE_PAGE, libc::MADV_HUGEPAGE);
    if bytes < 4 * HUGE_PAGE {
        advise(PAGE, libc::MADV_POPULATE_WRITE);
    }
}

#[cfg(not(target_os = "linux"))]
fn advise_on_pages(_start: *mut u8, _bytes: usize) {}

/// The calling thread's identity, and the CPU seconds that it has used.
pub fn thread_cpu_seconds() -> (usize, f64) {
    let mut now = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `now` is a valid place for the result, and `pthread_self` has no precondition.
    let thread = unsafe {
        libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut now);
        libc::pthread_self()
    };
    (thread as usize, now.tv_sec as f64 + 1e-9 * now.tv_nsec as f64)
}

/// Holds the floating-point unit in its default mode, and puts the caller's mode back when dropped.
///
/// The solver computes with infinities on purpose, which would kill a caller that has enabled traps.
pub struct DefaultFloatMode(u64);

impl DefaultFloatMode {
    #[inline]
    pub fn enter() -> Self {
        let callers = float_mode::read();
        if callers & float_mode::CONTROL_BITS != float_mode::DEFAULT {
            float_mode::write(float_mode::DEFAULT);
        }
        Self(callers)
    }
}

impl Drop for DefaultFloatMode {
    #[inline]
    fn drop(&mut self) {
        float_mode::write(self.0);
    }
}

#[cfg(target_arch = "x86_64")]
mod float_mode {
    use std::arch::asm;

    pub const CONTROL_BITS: u64 = 0xffc0;
    pub const DEFAULT: u64 = 0x1f80;

    #[inline]
    pub fn read() -> u64 {
        let mut mode = 0u32;
        // SAFETY: stores MXCSR in a local variable.
        unsafe { asm!("stmxcsr [{}]", in(reg) &mut mode, options(nostack)) };
        mode.into()
    }

    #[inline]
    pub fn write(mode: u64) {
        // SAFETY: the mode is the default that Rust assumes, or the caller's own on the way back to it.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &(mode as u32), options(nostack)) };
    }
}

/// Other processors that we support do not trap, so the caller's mode stays in force.
#[cfg(not(target_arch = "x86_64"))]
mod float_mode {
    pub const CONTROL_BITS: u64 = 0;
    pub const DEFAULT: u64 = 0;

    pub fn read() -> u64 {
        0
    }

    pub fn write(_mode: u64) {}
}

/// Asks for the cache line of `items[index]`, which need not exist.
#[inline(always)]
pub fn prefetch<T>(items: &[T], index: usize) {
    let place = items.as_ptr().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(place.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = place;
}
