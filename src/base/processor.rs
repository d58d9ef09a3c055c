//! What the library asks of the processor.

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

#[cfg(target_arch = "aarch64")]
mod float_mode {
    use std::arch::asm;

    pub const CONTROL_BITS: u64 = !0;
    pub const DEFAULT: u64 = 0;

    #[inline]
    pub fn read() -> u64 {
        let mode;
        // SAFETY: copies FPCR to a register.
        unsafe { asm!("mrs {}, fpcr", out(reg) mode, options(nostack)) };
        mode
    }

    #[inline]
    pub fn write(mode: u64) {
        if mode != read() {
            // SAFETY: the mode is the default that Rust assumes, or the caller's own on the way back to it.
            unsafe { asm!("msr fpcr, {}", in(reg) mode, options(nostack)) };
        }
    }
}

/// On other processors the caller's mode stays in force.
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod float_mode {
    pub const CONTROL_BITS: u64 = 0;
    pub const DEFAULT: u64 = 0;

    pub fn read() -> u64 {
        0
    }

    pub fn write(_mode: u64) {}
}

/// Runs a closure that is marked `#[inline(always)]` with the widest vector instructions. The bound makes it `FnOnce` alone:
/// any other kind is called through a shim, which is compiled without them unless it happens to be inlined.
#[inline(always)]
pub fn vectorized<T>(task: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(task)
}

/// a b + c, in one step wherever there are vector instructions. It is for loops in which each row waits for the last.
#[inline(always)]
pub fn fused<S: pulp::Simd>(a: f64, b: f64, c: f64) -> f64 {
    if S::IS_SCALAR { a * b + c } else { a.mul_add(b, c) }
}

/// Asks for the cache line of `items[index]`, which need not exist.
#[inline(always)]
pub fn prefetch<T>(items: &[T], index: usize) {
    prefetch_at(items.as_ptr().wrapping_add(index));
}

#[inline(always)]
pub fn prefetch_at<T>(place: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(place.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = place;
}

/// Calls `visit` with the position of each value that is not zero. It is quick where those are few.
#[inline(always)]
pub fn for_each_nonzero(values: &[f64], mut visit: impl FnMut(usize)) {
    vectorized(
        #[inline(always)]
        || {
            let (blocks, rest) = values.as_chunks::<32>();
            for (k, block) in blocks.iter().enumerate() {
                prefetch(blocks, k + 8);
                let mut bits =
                    block.iter().zip(0..32).fold(0_u32, |bits, (&value, bit)| bits | u32::from(value != 0.0) << bit);
                while bits != 0 {
                    visit(32 * k + bits.trailing_zeros() as usize);
                    bits &= bits - 1;
                }
            }
            for k in (values.len() - rest.len()..values.len()).filter(|&k| values[k] != 0.0) {
                visit(k);
            }
        },
    );
}
