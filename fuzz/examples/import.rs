//! Any arguments to `bqp_import` and `bqp_solve_given_h` give a right answer, or a status other than −50.

#![no_main]

use std::ffi::{CStr, c_char, c_void};
use std::ptr::null_mut;

use libfuzzer_sys::arbitrary::{self, Arbitrary};

type Handle = *mut *mut c_void;

unsafe extern "C" {
    fn bqp_initialize(data: Handle, control: *mut u64, status: &mut i32);
    fn bqp_set_option(data: Handle, name: *const c_char, value: *const c_char) -> i32;
    fn bqp_import(
        control: *mut u64,
        data: Handle,
        status: &mut i32,
        n: i32,
        format: *const c_char,
        ne: i32,
        rows: *const i32,
        columns: *const i32,
        starts: *const i32,
    );
    fn bqp_solve_given_h(
        data: Handle,
        status: &mut i32,
        n: i32,
        ne: i32,
        h: *const f64,
        g: *const f64,
        f: f64,
        lower: *const f64,
        upper: *const f64,
        x: *mut f64,
        z: *mut f64,
        x_stat: *mut i32,
    );
    fn bqp_terminate(data: Handle, control: *mut u64, inform: *mut u64);
}

const FORMATS: [&CStr; 8] =
    [c"coordinate", c"COORDINATE ", c"sparse_by_rows", c"dense", c"diagonal", c"identity", c"absent", c"band"];
const METHODS: [&CStr; 6] = [c"auto", c"cg", c"incomplete-cholesky", c"multigrid", c"cholesky", c"interior-point"];
/// More than any index or size that an `i8` can ask for.
const ROOM: usize = 128 * 129 / 2;

#[derive(Arbitrary, Clone, Copy, Debug)]
enum Number {
    Whole(i8),
    Scaled(i8, i8),
    Any(f64),
}

impl Number {
    fn value(self) -> f64 {
        match self {
            Self::Whole(value) => value.into(),
            Self::Scaled(value, exponent) => f64::from(value) * 2_f64.powi(exponent.into()),
            Self::Any(value) => value,
        }
    }
}

#[derive(Arbitrary, Debug)]
struct Call {
    n: i8,
    format: u8,
    method: u8,
    one_based: bool,
    starts: Vec<i8>,
    entries: Vec<(i8, i8, Number)>,
    /// g, the bounds and the start, repeated to fill n.
    variables: Vec<[Number; 4]>,
}

fn padded<T: Clone + Default>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut items: Vec<T> = items.collect();
    items.resize(items.len().max(ROOM), T::default());
    items
}

/// Checks the stopping test of a problem in coordinate format, allowing for rounding.
fn assert_optimal(call: &Call, [g, lower, upper, x]: [&[f64]; 4]) {
    let (mut z, mut size) = (g.to_vec(), g.iter().map(|g| g.abs()).collect::<Vec<_>>());
    for &(i, j, value) in &call.entries {
        let [i, j] = [i, j].map(|index| index as usize - usize::from(call.one_based));
        for (i, j) in [(i, j), (j, i)].into_iter().take(if i == j { 1 } else { 2 }) {
            z[i] += value.value() * x[j];
            size[i] += (value.value() * x[j]).abs();
        }
    }
    for i in 0..call.n as usize {
        let [lower, upper] = [(lower[i], -1.0), (upper[i], 1.0)]
            .map(|(bound, side)| if bound.abs() >= 1e19 { side * f64::INFINITY } else { bound });
        assert!(lower - 1e-15 <= x[i] && x[i] <= upper + 1e-15);
        let projected = (-z[i]).max(lower - x[i]).min(upper - x[i]);
        assert!(projected.abs() <= 7e-6 + 1e-13 * size[i] || !size[i].is_finite());
    }
}

libfuzzer_sys::fuzz_target!(|call: Call| {
    // Links the library, which is reached only through its symbols.
    bqp::status_message(0);
    let (n, ne, format) = (i32::from(call.n), call.entries.len() as i32, usize::from(call.format) % FORMATS.len());
    let rows = padded(call.entries.iter().map(|entry| i32::from(entry.0)));
    let columns = padded(call.entries.iter().map(|entry| i32::from(entry.1)));
    let h = padded(call.entries.iter().map(|entry| entry.2.value()));
    let starts = padded(call.starts.iter().map(|&start| i32::from(start)));
    let [g, lower, upper, start] =
        [0, 1, 2, 3].map(|k| padded(call.variables.iter().cycle().take(128).map(|numbers| numbers[k].value())));
    let (mut x, mut z, mut x_stat) = (start.clone(), [0.0; 128], [0; 128]);
    let (mut data, mut control, mut status) = (null_mut(), [0_u64; 512], 0);
    // SAFETY: `control` is larger than the struct, whose first byte is `f_indexing`, and every array has room.
    unsafe {
        let control = control.as_mut_ptr();
        bqp_initialize(&mut data, control, &mut status);
        control.cast::<bool>().write(call.one_based);
        bqp_set_option(&mut data, c"method".as_ptr(), METHODS[usize::from(call.method) % METHODS.len()].as_ptr());
        let (rows, columns, starts) = (rows.as_ptr(), columns.as_ptr(), starts.as_ptr());
        bqp_import(control, &mut data, &mut status, n, FORMATS[format].as_ptr(), ne, rows, columns, starts);
        let [h, g, lower, upper] = [&h, &g, &lower, &upper].map(|values| values.as_ptr());
        let (x, z, x_stat) = (x.as_mut_ptr(), z.as_mut_ptr(), x_stat.as_mut_ptr());
        bqp_solve_given_h(&mut data, &mut status, n, ROOM as i32, h, g, 0.0, lower, upper, x, z, x_stat);
        bqp_terminate(&mut data, control, null_mut());
    }
    match status {
        0 if format <= 1 => assert_optimal(&call, [&g, &lower, &upper, &x]),
        0 | -7 | -20..=-16 => assert!(x[..n as usize].iter().all(|x| x.is_finite())),
        -3 | -4 | -23 | -87 | -90 => assert!(x.iter().zip(&start).all(|(x, start)| x.to_bits() == start.to_bits())),
        _ => panic!("status {status}"),
    }
});
