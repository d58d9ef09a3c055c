//! What is the same on every system.

use std::ffi::CStr;

/// What a thread does.
pub trait Task: Sync {
    fn run(&self);
}

pub fn with_variable<T>(name: &CStr, read: impl FnOnce(&str) -> Option<T>) -> Option<T> {
    // SAFETY: `getenv` takes a C string and returns NULL or a C string, which is read before this function returns.
    let text = unsafe { libc::getenv(name.as_ptr()).as_ref().map(|first| CStr::from_ptr(first)) }?;
    read(text.to_str().ok()?)
}
