//! The arrays that Python passes.

use std::borrow::Cow;

use numpy::{PyReadonlyArray1, PyReadwriteArray1};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;

pub type Input<'py, T = f64> = PyReadonlyArray1<'py, T>;
pub type Output<'py, T = f64> = PyReadwriteArray1<'py, T>;

/// Where each line of a sparse matrix starts, and each entry's index.
#[derive(FromPyObject)]
pub enum Pattern<'py> {
    Narrow(Input<'py, i32>, Input<'py, i32>),
    Wide(Input<'py, i64>, Input<'py, i64>),
}

/// The lower or the upper bounds: one for all variables, or one for each.
pub enum Side<'py> {
    All(f64),
    Each(Input<'py>),
}

impl<'py> Side<'py> {
    pub fn of(given: &Bound<'py, PyAny>) -> PyResult<Self> {
        Ok(match given.cast::<pyo3::types::PyFloat>() {
            Ok(all) => Self::All(all.value()),
            Err(_) => Self::Each(given.extract()?),
        })
    }

    pub fn values(&self, n: usize) -> PyResult<Cow<'_, [f64]>> {
        Ok(match self {
            Self::All(bound) => Cow::Owned(filled(n, *bound)?),
            Self::Each(bounds) => Cow::Borrowed(bounds.as_slice()?),
        })
    }
}

/// An array that may be left out.
pub fn or_empty<'a, T: numpy::Element>(array: &'a mut Option<Output<T>>) -> PyResult<&'a mut [T]> {
    Ok(array.as_mut().map(|array| array.as_slice_mut()).transpose()?.unwrap_or_default())
}

/// Raises MemoryError where `Vec`'s own methods would end the process.
pub fn with_capacity<T>(len: usize) -> PyResult<Vec<T>> {
    let mut items = Vec::new();
    items.try_reserve_exact(len).map_err(|_| PyMemoryError::new_err("there is not enough memory for the problem"))?;
    Ok(items)
}

pub fn filled<T: Clone>(len: usize, value: T) -> PyResult<Vec<T>> {
    let mut items = with_capacity(len)?;
    items.resize(len, value);
    Ok(items)
}
