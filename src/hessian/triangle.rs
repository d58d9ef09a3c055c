//! H's lower triangle, as it is learned entry by entry.

use super::structure::Structure;
use crate::base::{OutOfMemory, memory};

const WHAT: &str = "the learned H";
/// A learned product may differ from the caller's by this many roundings.
const ROUNDINGS: f64 = 1e3;

#[derive(Default)]
pub struct Triangle {
    pub rows: Vec<i32>,
    pub columns: Vec<i32>,
    pub values: Vec<f64>,
}

impl Triangle {
    pub fn reserve(&mut self, more: usize) -> Result<(), OutOfMemory> {
        memory::reserve(&mut self.rows, more, WHAT)?;
        memory::reserve(&mut self.columns, more, WHAT)?;
        memory::reserve(&mut self.values, more, WHAT)
    }

    #[inline]
    pub fn push(&mut self, i: usize, j: usize, value: f64) -> Result<(), OutOfMemory> {
        self.reserve(1)?;
        self.rows.push(i.max(j) as i32);
        self.columns.push(i.min(j) as i32);
        self.values.push(value);
        Ok(())
    }

    pub fn structure(&self) -> Structure<'_, i32> {
        Structure::Coordinate { rows: &self.rows, columns: &self.columns }
    }

    /// Calls `visit(row, column, value)` on each entry of both triangles.
    #[inline]
    pub fn for_each(&self, mut visit: impl FnMut(usize, usize, f64)) {
        for ((&i, &j), &value) in self.rows.iter().zip(&self.columns).zip(&self.values) {
            visit(i as usize, j as usize, value);
            if i != j {
                visit(j as usize, i as usize, value);
            }
        }
    }

    /// Whether `product` is this matrix times `v`, to a caller's precision. Spoils it.
    pub fn explains(&self, v: &[f64], [product, magnitude]: [&mut [f64]; 2], epsilon: f64) -> bool {
        magnitude.fill(0.0);
        self.for_each(|i, j, value| {
            (product[i], magnitude[i]) = (product[i] - value * v[j], magnitude[i] + (value * v[j]).abs())
        });
        product.iter().zip(magnitude).all(|(rest, magnitude)| rest.abs() <= ROUNDINGS * epsilon * *magnitude)
    }
}
