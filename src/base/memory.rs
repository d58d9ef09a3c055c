//! Allocation that fails with a value. The library allocates through this module only.

use std::alloc::{Layout, alloc};
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use bytemuck::Zeroable;

use super::system;

/// An allocation failed. Names what it was for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutOfMemory(pub &'static str);

/// Below this size `malloc` and a fill beat `calloc`, which bypasses glibc's per-thread cache.
const SMALL_BYTES: usize = 4096;
/// Blocks under this size are not worth a system call to compare with the machine's memory.
const CHECKED_BYTES: usize = 256 << 20;
/// Blocks under this size are held in case a later solve needs them, so their pages are not mapped ahead.
const SPARE_BYTES: usize = 1 << 20;
/// The top of its heap that glibc keeps in any case.
const KEPT_DOUBLES: usize = 16 << 10;

/// Refuses a block that the machine cannot hold. With overcommit `malloc` grants it, and the process dies later.
#[inline]
pub fn check_fits(bytes: usize, what: &'static str) -> Result<(), OutOfMemory> {
    if bytes > CHECKED_BYTES && bytes > system::memory_bytes() { Err(OutOfMemory(what)) } else { Ok(()) }
}

/// An empty vector with room for `len` items.
#[inline]
pub fn with_capacity<T>(len: usize, what: &'static str) -> Result<Vec<T>, OutOfMemory> {
    let mut items = untouched(len, what)?;
    system::prepare_pages(items.spare_capacity_mut());
    Ok(items)
}

#[inline]
fn untouched<T>(len: usize, what: &'static str) -> Result<Vec<T>, OutOfMemory> {
    let layout = Layout::array::<T>(len).map_err(|_| OutOfMemory(what))?;
    if layout.size() == 0 {
        return Ok(Vec::new());
    }
    check_fits(layout.size(), what)?;
    // SAFETY: the size is not zero, and a block of this layout from the global allocator is what such a `Vec` owns.
    Ok(unsafe { Vec::from_raw_parts(NonNull::new(alloc(layout)).ok_or(OutOfMemory(what))?.as_ptr().cast(), 0, len) })
}

/// `len` zeros.
pub fn zeroed<T: Zeroable + Copy>(len: usize, what: &'static str) -> Result<Vec<T>, OutOfMemory> {
    zeroed_for(len, len, what)
}

/// The same, of which only the first `likely` are sure to be used.
pub fn zeroed_for<T: Zeroable + Copy>(likely: usize, len: usize, what: &'static str) -> Result<Vec<T>, OutOfMemory> {
    let bytes = len.saturating_mul(size_of::<T>());
    if bytes <= SMALL_BYTES {
        return filled(len, T::zeroed(), what);
    }
    check_fits(bytes, what)?;
    let mut items = bytemuck::try_zeroed_vec(len).map_err(|()| OutOfMemory(what))?;
    system::prepare_pages(&mut items[..likely]);
    Ok(items)
}

pub fn filled<T: Clone>(len: usize, value: T, what: &'static str) -> Result<Vec<T>, OutOfMemory> {
    let mut items = with_capacity(len, what)?;
    items.resize(len, value);
    Ok(items)
}

pub fn collect<T>(source: impl ExactSizeIterator<Item = T>, what: &'static str) -> Result<Vec<T>, OutOfMemory> {
    let mut items = with_capacity(source.len(), what)?;
    items.extend(source);
    Ok(items)
}

/// Makes a buffer at least `len` long. Its contents survive only if it was long enough.
#[inline]
pub fn ensure<T: Zeroable + Copy>(buffer: &mut Vec<T>, len: usize, what: &'static str) -> Result<(), OutOfMemory> {
    if buffer.capacity() < len {
        *buffer = Vec::new();
        *buffer = zeroed(len, what)?;
    } else if buffer.len() < len {
        buffer.resize(len, T::zeroed());
    }
    Ok(())
}

/// Empties a buffer and gives it room for `len` items.
#[inline]
pub fn clear_for<T>(buffer: &mut Vec<T>, len: usize, what: &'static str) -> Result<(), OutOfMemory> {
    buffer.clear();
    if buffer.capacity() < len {
        *buffer = Vec::new();
        *buffer = with_capacity(len, what)?;
    }
    Ok(())
}

/// Gives a buffer that has never been used room for `len` items.
#[inline]
pub fn hold<T>(buffer: &mut Vec<T>, len: usize, what: &'static str) -> Result<(), OutOfMemory> {
    if buffer.capacity() == 0 {
        let is_small = len < SPARE_BYTES / size_of::<T>();
        *buffer = if is_small { untouched(len, what) } else { with_capacity(len, what) }?;
    }
    Ok(())
}

/// Like `hold`, for the largest of some buffers that are freed together, and it maps no pages. glibc gives the top of its
/// heap back once that is twice the largest block so far, and each new handle would then fault its pages in again. So this
/// block is made to outweigh the others.
#[inline]
pub fn hold_largest(buffer: &mut Vec<f64>, len: usize, what: &'static str) -> Result<(), OutOfMemory> {
    if buffer.capacity() == 0 {
        *buffer = untouched(if 3 * len < KEPT_DOUBLES { len } else { 2 * len + KEPT_DOUBLES }, what)?;
    }
    Ok(())
}

/// Makes room for `more` items beyond the length.
#[inline]
pub fn reserve<T>(items: &mut Vec<T>, more: usize, what: &'static str) -> Result<(), OutOfMemory> {
    items.try_reserve(more).map_err(|_| OutOfMemory(what))
}

/// Adds zeros until there are at least `len` items.
#[cold]
pub fn lengthen<T: Zeroable + Copy>(items: &mut Vec<T>, len: usize, what: &'static str) -> Result<(), OutOfMemory> {
    reserve(items, len.saturating_sub(items.len()), what)?;
    items.resize(len.max(items.len()), T::zeroed());
    Ok(())
}

#[inline]
pub fn push<T>(items: &mut Vec<T>, item: T, what: &'static str) -> Result<(), OutOfMemory> {
    reserve(items, 1, what)?;
    items.push(item);
    Ok(())
}

/// Appends `more`, without a copy if `items` is empty.
pub fn append<T>(items: &mut Vec<T>, mut more: Vec<T>, what: &'static str) -> Result<(), OutOfMemory> {
    if items.capacity() == 0 {
        *items = more;
    } else {
        items.try_reserve_exact(more.len()).map_err(|_| OutOfMemory(what))?;
        items.append(&mut more);
    }
    Ok(())
}

pub fn boxed<T>(value: T, what: &'static str) -> Result<Box<T>, OutOfMemory> {
    const { assert!(size_of::<T>() > 0) };
    // SAFETY: the layout's size is not zero.
    let place = unsafe { alloc(Layout::new::<T>()) }.cast::<T>();
    if place.is_null() {
        return Err(OutOfMemory(what));
    }
    // SAFETY: `place` is a fresh block of T's layout from the global allocator, which is what `Box` owns.
    unsafe {
        place.write(value);
        Ok(Box::from_raw(place))
    }
}

/// Doubles in a cache line, and in the widest SIMD register.
pub const LINE: usize = 8;

/// The part of `buffer` from its first cache-line boundary on. At most `LINE - 1` items are skipped.
#[inline]
pub fn aligned(buffer: &mut [f64]) -> &mut [f64] {
    let skip = alignment_gap(buffer);
    &mut buffer[skip..]
}

#[inline]
pub fn alignment_gap(buffer: &[f64]) -> usize {
    ((buffer.as_ptr().addr() / size_of::<f64>()).wrapping_neg() % LINE).min(buffer.len())
}

/// Doubles that start on a cache line, so that no load of a register reads two.
#[derive(Default)]
pub struct Aligned(Vec<f64>);

impl Aligned {
    pub fn zeroed(len: usize, what: &'static str) -> Result<Self, OutOfMemory> {
        zeroed(len + LINE, what).map(Self)
    }

    /// Makes it `len` zeros.
    pub fn set_zeros(&mut self, len: usize, what: &'static str) -> Result<(), OutOfMemory> {
        self.0.clear();
        self.ensure(len, what)
    }

    /// Like the function `ensure`.
    pub fn ensure(&mut self, len: usize, what: &'static str) -> Result<(), OutOfMemory> {
        ensure(&mut self.0, len + LINE, what)
    }
}

impl Deref for Aligned {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        &self.0[alignment_gap(&self.0)..]
    }
}

impl DerefMut for Aligned {
    #[inline]
    fn deref_mut(&mut self) -> &mut [f64] {
        aligned(&mut self.0)
    }
}

/// The distance between vectors or columns of `len` doubles: whole cache lines, and no multiple of a large power of
/// two, which would map them all to the same cache sets.
#[inline]
pub fn stride(len: usize) -> usize {
    let padded = len.next_multiple_of(LINE);
    if padded.is_multiple_of(8 * LINE) { padded + LINE } else { padded }
}

/// The doubles that `vectors` needs for `count` vectors of length `len`.
pub fn room_for_vectors(count: usize, len: usize) -> usize {
    stride(len).saturating_mul(count).saturating_add(LINE)
}

/// Cuts one block into aligned vectors, so that a small solve pays for one allocation.
#[inline(always)]
pub fn vectors<const COUNT: usize>(block: &mut [f64], len: usize) -> [&mut [f64]; COUNT] {
    split_off_vectors(&mut aligned(block), len)
}

/// Takes vectors from the front of an aligned block. In a plain loop: `array::from_fn` would not inline the splitting.
#[inline(always)]
pub fn split_off_vectors<'a, const COUNT: usize>(block: &mut &'a mut [f64], len: usize) -> [&'a mut [f64]; COUNT] {
    let mut vectors: [&mut [f64]; COUNT] = std::array::from_fn(|_| Default::default());
    for vector in &mut vectors {
        *vector = &mut block.split_off_mut(..stride(len)).expect("room for the vectors")[..len];
    }
    vectors
}
