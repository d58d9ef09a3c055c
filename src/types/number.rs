//! The real and integer types that callers may use. The core computes in `f64`.

use crate::base::processor::vectorized;
use crate::base::{OutOfMemory, memory};

mod sealed {
    pub trait Sealed {}
}

/// `f64` or `f32`.
pub trait Real: sealed::Sealed + Copy + Into<f64> + Send + Sync + 'static {
    /// The machine epsilon.
    const EPSILON: f64;
    /// The nearest value of this type.
    fn narrow(value: f64) -> Self;
    /// The same values, if they are doubles already.
    fn as_doubles(values: &[Self]) -> Option<&[f64]>;
    /// The same values, if they are doubles already.
    fn as_doubles_mut(values: &mut [Self]) -> Option<&mut [f64]>;
}

macro_rules! real {
    ($($type:ty),*) => {$(
        impl sealed::Sealed for $type {}
        impl Real for $type {
            const EPSILON: f64 = <$type>::EPSILON as f64;
            #[inline(always)]
            fn narrow(value: f64) -> Self {
                value as Self
            }
            #[inline(always)]
            fn as_doubles(values: &[Self]) -> Option<&[f64]> {
                (size_of::<Self>() == size_of::<f64>()).then(|| bytemuck::cast_slice(values))
            }
            #[inline(always)]
            fn as_doubles_mut(values: &mut [Self]) -> Option<&mut [f64]> {
                (size_of::<Self>() == size_of::<f64>()).then(|| bytemuck::cast_slice_mut(values))
            }
        }
    )*};
}
real!(f64, f32);

/// `i32` or `i64`.
pub trait Integer: sealed::Sealed + Copy + Into<i64> + Send + Sync + 'static {
    /// The largest value.
    const MAX: i64;
    /// The nearest value of this type.
    fn narrow(value: i64) -> Self;
}

macro_rules! integer {
    ($($type:ty),*) => {$(
        impl sealed::Sealed for $type {}
        impl Integer for $type {
            const MAX: i64 = <$type>::MAX as i64;
            #[inline(always)]
            fn narrow(value: i64) -> Self {
                value.clamp(<$type>::MIN as i64, <Self as Integer>::MAX) as Self
            }
        }
    )*};
}
integer!(i32, i64);

/// The values as doubles: themselves, or a copy in `buffer`.
#[inline]
pub(crate) fn widen<'a, R: Real>(values: &'a [R], buffer: &'a mut Vec<f64>) -> Result<&'a [f64], OutOfMemory> {
    if let Some(doubles) = R::as_doubles(values) {
        return Ok(doubles);
    }
    memory::ensure(buffer, values.len(), "the data in double precision")?;
    let doubles = &mut buffer[..values.len()];
    vectorized(
        #[inline(always)]
        || widen_into(values, doubles),
    );
    Ok(doubles)
}

#[inline(always)]
pub(crate) fn widen_into<R: Real>(values: &[R], doubles: &mut [f64]) {
    for (double, &value) in doubles.iter_mut().zip(values) {
        *double = value.into();
    }
}

#[inline]
pub(crate) fn narrow_into<R: Real>(doubles: &[f64], values: &mut [R]) {
    for (value, &double) in values.iter_mut().zip(doubles) {
        *value = R::narrow(double);
    }
}
