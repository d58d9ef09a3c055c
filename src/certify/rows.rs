//! The kernel crate's test of x, as a pass over vectors.

use bqp_kernel::lanes::widest;
use bqp_kernel::proof::Rules;
use bqp_kernel::rows::{Row, Rows, Tolerances};

use crate::base::Team;
use crate::base::pass::{self, Lanes, Pass};

/// The vectors that the test reads.
#[derive(Clone, Copy)]
pub struct RowData<'a> {
    pub x: &'a [f64],
    pub start: &'a [f64],
    pub z: &'a [f64],
    pub g: &'a [f64],
    pub lower: &'a [f64],
    pub upper: &'a [f64],
    pub diagonal: &'a [f64],
    /// |H||x| + |g|. With none, D|x| + |g| stands for it, which is less.
    pub terms: Option<&'a [f64]>,
    /// The caller's x, as multiples of this one. Empty if they are the same.
    pub units: &'a [f64],
    /// Whether every row counts as having a load. A fit's is Aᵀb, which is not at hand.
    pub are_all_loaded: bool,
}

impl RowData<'_> {
    /// Variable `i`, once the terms are known and the absent bounds are infinite.
    pub fn row(&self, i: usize) -> Row {
        Row {
            x: self.x[i],
            start: self.start[i],
            z: self.z[i],
            lower: self.lower[i],
            upper: self.upper[i],
            diagonal: self.diagonal[i],
            inverse_diagonal: 1.0 / self.diagonal[i],
            terms: self.terms.map_or(0.0, |terms| terms[i]),
            g: if self.are_all_loaded { 1.0 } else { self.g[i] },
            unit: self.unit(i),
        }
    }

    fn unit(&self, i: usize) -> f64 {
        self.units.get(i).copied().unwrap_or(1.0)
    }

    /// The maxima over a whole x, with the slices of the other ranks.
    pub fn maxima_of_all(&self, team: &Team, rules: &Rules) -> Rows {
        self.maxima(team, rules, self.x.first().map_or(0.0, |x| self.unit(0) * x))
    }

    /// The maxima over these rows, of an x whose first element is `first_x`.
    pub fn maxima(&self, team: &Team, rules: &Rules, first_x: f64) -> Rows {
        let Self { x, start, z, g, lower, upper, diagonal, terms, units, are_all_loaded } = *self;
        let Tolerances { rho, own, stop_d } = Tolerances::new(0.0, rules);
        let [has_terms, has_units, are_all_loaded] =
            [terms.is_some(), !units.is_empty(), are_all_loaded].map(f64::from);
        let constants = [rho, own, stop_d, rules.infinity, first_x, has_terms, has_units, are_all_loaded];
        let read =
            [x, start, z, g, lower, upper, diagonal, terms.unwrap_or(x), if units.is_empty() { x } else { units }];
        Rows::from_array(pass::run::<RowPass, _, _, _, _>(team, constants, read, []))
    }
}

struct RowPass;

impl Pass<8, 9, 0, 10> for RowPass {
    const SUMS: usize = 0;

    #[inline(always)]
    fn element<L: Lanes>(
        [rho, own, stop_d, infinity, first_x, has_terms, has_units, are_all_loaded]: [L; 8],
        [x, start, z, g, given_lower, given_upper, diagonal, terms, unit]: [L; 9],
        []: &mut [L; 0],
        totals: &mut [L; 10],
    ) {
        let (lower, upper) = widest(given_lower, given_upper, infinity);
        let row = Row {
            x,
            start: start.within(lower, upper),
            z,
            lower,
            upper,
            diagonal,
            inverse_diagonal: x.constant(1.0) / diagonal,
            terms: has_terms.if_positive(terms, g.magnitude().plus(diagonal, x.magnitude())),
            g: g.magnitude() + are_all_loaded,
            unit: has_units.if_positive(unit, x.constant(1.0)),
        };
        let mut rows = Rows::from_array(*totals);
        rows.add(Tolerances { rho, own, stop_d }, row, first_x);
        *totals = rows.to_array();
    }
}
