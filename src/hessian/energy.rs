//! xᵀH x as if in twice the precision (Ogita, Rump and Oishi, 2005), for an x so long that most of it cancels.

use crate::base::processor::vectorized;

/// A sum, and the rounding errors that it has made.
#[derive(Clone, Copy, Default)]
struct Compensated {
    sum: f64,
    error: f64,
}

impl Compensated {
    #[inline(always)]
    fn add_product(self, a: f64, b: f64) -> Self {
        let (product, sum) = (a * b, self.sum + a * b);
        let part = sum - self.sum;
        Self { sum, error: self.error + (a.mul_add(b, -product) + ((self.sum - (sum - part)) + (product - part))) }
    }
}

/// `row(i)` gives H's diagonal entry, and the columns and values to the left of it.
pub fn compensated<Left: Iterator<Item = (usize, f64)>>(x: &[f64], row: impl Fn(usize) -> (f64, Left)) -> f64 {
    vectorized(
        #[inline(always)]
        || {
            let mut half = Compensated::default();
            for (i, &own) in x.iter().enumerate().filter(|(_, own)| **own != 0.0) {
                let (diagonal, left) = row(i);
                let mut product = Compensated::default().add_product(0.5 * diagonal, own);
                for (j, value) in left {
                    product = product.add_product(value, x[j]);
                }
                half = half.add_product(product.sum, own);
                half.error += product.error * own;
            }
            2.0 * (half.sum + half.error)
        },
    )
}
