//! The functions that GALAHAD does not have.

use std::ffi::{c_char, c_void};

use super::convert::widened;
use super::ipc_;
use crate::error::status_message;
use crate::ffi::handle::{Handle, NO_HANDLE};
use crate::ffi::pointers::text;

/// The library's version, as in "1.0.0".
#[unsafe(export_name = symbol!("bqp_version"))]
pub extern "C" fn bqp_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// What a status means, as static text.
#[unsafe(export_name = symbol!("bqp_status_message"))]
pub extern "C" fn bqp_status_message(status: ipc_) -> *const c_char {
    status_message(widened(status)).as_ptr()
}

/// Why the last import, solve or bqp_set_option on this handle failed, naming the argument, index and value.
///
/// The text is empty if nothing failed. It is never NULL, and lasts until the next call on the handle.
#[unsafe(export_name = symbol!("bqp_last_error"))]
pub unsafe extern "C" fn bqp_last_error(data: *mut *mut c_void) -> *const c_char {
    let _mode = crate::base::processor::DefaultFloatMode::enter();
    // SAFETY: the C caller vouches for `data`.
    unsafe { Handle::at(data) }.map_or(status_message(NO_HANDLE.into()), Handle::last_error).as_ptr()
}

/// Sets an option that the control struct has no field for, for all later solves on this handle.
///
/// Returns 0, or -3 for an unknown name or value. Names and values are in any letter case.
/// - "threads": the most threads. "0", the default, means BQP_NUM_THREADS, else OMP_NUM_THREADS, else the cores.
/// - "method": "auto" (the default), "cg", "incomplete-cholesky", "multigrid", "cholesky" or "interior-point".
/// - "stopping": "scale-free" (the default), or "absolute" for GALAHAD's test alone: norm_pg <= stop_d.
/// - "learn": "on" (the default) or "off": whether reverse communication may learn H from its products.
/// - "sparse-products": "off" (the default) or "on": whether it may return status 4.
/// - "preconditioner": "off" (the default) or "on": whether it may return BQP_PRECONDITION.
#[unsafe(export_name = symbol!("bqp_set_option"))]
pub unsafe extern "C" fn bqp_set_option(data: *mut *mut c_void, name: *const c_char, value: *const c_char) -> ipc_ {
    // SAFETY: the C caller vouches for each pointer that is not NULL.
    let (handle, name, value) = unsafe { (Handle::at(data), text("name", name), text("value", value)) };
    let Some(handle) = handle else { return widened(NO_HANDLE) };
    let outcome = name.and_then(|name| handle.extras.set(name, value?));
    handle.pass_on_options();
    widened(outcome.map_or_else(|error| handle.refuse(error), |()| 0))
}
