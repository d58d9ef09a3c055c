//! Affinity, thread-local storage and huge pages on Linux.

use std::ffi::{CStr, c_int, c_void};

use super::cgroup;
use super::common::with_variable;
use super::unix::{self, NoCancel, Thread};

/// The cores on which workers may run.
#[derive(Clone, Copy)]
pub struct Cores {
    set: libc::cpu_set_t,
    /// Whether the set is wider than the one that a new thread inherits.
    is_widened: bool,
}

impl Cores {
    /// The calling thread's cores, or all of OpenMP's places if it is OpenMP that has bound the thread to one.
    pub fn allowed() -> Self {
        // SAFETY: an all-zero `cpu_set_t` is the empty set, and the call is given its true size.
        let set = unsafe {
            let mut set = std::mem::zeroed();
            libc::sched_getaffinity(0, size_of::<libc::cpu_set_t>(), &mut set);
            set
        };
        let mut cores = Self { set, is_widened: false };
        let asks_to_bind = |name| with_variable(name, |text| Some(!text.eq_ignore_ascii_case("false"))) == Some(true);
        if [c"OMP_PROC_BIND", c"OMP_PLACES", c"GOMP_CPU_AFFINITY"].into_iter().any(asks_to_bind) {
            cores.add_openmp_places();
        }
        cores
    }

    fn add_openmp_places(&mut self) -> Option<()> {
        let _no_cancel = NoCancel::enter();
        let mut runtime = None;
        for_each_object(|object| {
            // SAFETY: the loader names each object with a C string, which lasts while that is loaded.
            let path = unsafe { object.dlpi_name.as_ref().map(|first| CStr::from_ptr(first)) }.unwrap_or_default();
            let name = path.to_bytes().rsplit(|&byte| byte == b'/').next().unwrap_or_default();
            let is_openmp = [&b"libgomp"[..], b"libomp", b"libiomp"].iter().any(|start| name.starts_with(start));
            runtime = runtime.or(is_openmp.then_some(path.as_ptr()));
        });
        // SAFETY: the library is loaded already, and the functions have the types that OpenMP 4.5 gives them.
        unsafe {
            let library = libc::dlopen(runtime?, libc::RTLD_LAZY | libc::RTLD_NOLOAD).as_mut()? as *mut c_void;
            let names =
                [c"omp_in_parallel", c"omp_get_num_places", c"omp_get_place_num_procs", c"omp_get_place_proc_ids"];
            let functions = names.map(|name| libc::dlsym(library, name.as_ptr()));
            if let Some(openmp) = functions.iter().all(|function| !function.is_null()).then(|| OpenMp::from(functions))
            {
                openmp.for_each_core(|core| libc::CPU_SET(core, &mut self.set));
                self.is_widened = true;
            }
            libc::dlclose(library);
        }
        Some(())
    }

    /// Their number, or the container's quota if that is less.
    pub fn count(&self) -> usize {
        // SAFETY: the call only reads the set.
        let count = unsafe { libc::CPU_COUNT(&self.set) } as usize;
        cgroup::core_quota("").min(if count > 0 { count } else { unix::online_cores() })
    }

    pub fn assign(&self, thread: &Thread) {
        if self.is_widened {
            // SAFETY: the thread has not been joined, and the call is given the set's true size.
            unsafe { libc::pthread_setaffinity_np(thread.0, size_of::<libc::cpu_set_t>(), &self.set) };
        }
    }
}

#[repr(C)]
struct OpenMp {
    in_parallel: extern "C" fn() -> c_int,
    place_count: extern "C" fn() -> c_int,
    core_count: extern "C" fn(c_int) -> c_int,
    core_numbers: extern "C" fn(c_int, *mut c_int),
}

impl OpenMp {
    /// # Safety
    /// These are the runtime's functions, in the order of the fields.
    unsafe fn from(functions: [*mut c_void; 4]) -> Self {
        // SAFETY: the caller vouches for them.
        unsafe { std::mem::transmute(functions) }
    }

    /// Visits none inside a parallel region, whose other threads have the other cores.
    fn for_each_core(&self, mut visit: impl FnMut(usize)) {
        const MOST: usize = libc::CPU_SETSIZE as usize;
        let mut numbers = [0; MOST];
        for place in (0..(self.place_count)()).filter(|_| (self.in_parallel)() == 0) {
            if let Some(numbers) = numbers.get_mut(..(self.core_count)(place) as usize) {
                (self.core_numbers)(place, numbers.as_mut_ptr());
                numbers.iter().map(|&core| core as usize).filter(|&core| core < MOST).for_each(&mut visit);
            }
        }
    }
}

/// Visits the program and each shared library in the process.
fn for_each_object<F: FnMut(&libc::dl_phdr_info)>(mut visit: F) {
    extern "C" fn call<F: FnMut(&libc::dl_phdr_info)>(
        object: *mut libc::dl_phdr_info,
        _: usize,
        visit: *mut c_void,
    ) -> c_int {
        // SAFETY: the loader passes a valid object, and the closure below.
        unsafe { (*visit.cast::<F>())(&*object) };
        0
    }
    // SAFETY: `visit` outlives the call.
    unsafe { libc::dl_iterate_phdr(Some(call::<F>), (&raw mut visit).cast()) };
}

pub fn thread_local_bytes() -> usize {
    let mut bytes = 0;
    for_each_object(|object| {
        // SAFETY: the object has that many headers.
        let headers = (0..object.dlpi_phnum).map(|k| unsafe { &*object.dlpi_phdr.add(k.into()) });
        let storage = headers.filter(|header| header.p_type == libc::PT_TLS);
        bytes += storage.map(|header| (header.p_memsz + header.p_align) as usize).sum::<usize>();
    });
    bytes
}

pub fn memory_limit() -> usize {
    cgroup::memory_limit("")
}

const PAGE: usize = 4 << 10;

/// Whether this page is mapped already, as those of a block that `malloc` has used before are.
fn is_resident(place: *mut u8) -> bool {
    let mut state = 0;
    // SAFETY: it writes one byte for the one page, and fails if that is none of ours.
    unsafe {
        libc::mincore(place.map_addr(|address| address / PAGE * PAGE).cast(), 1, &mut state) == 0 && state & 1 == 1
    }
}

pub fn advise_on_pages(start: *mut u8, bytes: usize) {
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
    if bytes < 4 * HUGE_PAGE && !is_resident(start.wrapping_add(bytes - 2 * PAGE)) {
        advise(PAGE, libc::MADV_POPULATE_WRITE);
    }
}
