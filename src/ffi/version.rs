//! `version_galahad`, which has no precision, and so only two variants.

use std::ffi::{CStr, c_void};

use crate::base::system::next_function;

/// The release whose interface this is.
const RELEASE: [u8; 3] = [5, 5, 3];

/// Beside a real GALAHAD, that one answers: the program's other packages are of its release.
///
/// # Safety
/// Each pointer is NULL or valid, and any other function of this `name` is GALAHAD's.
unsafe fn tell<I: From<u8>>(name: &CStr, parts @ [major, minor, patch]: [*mut I; 3]) {
    // SAFETY: the caller vouches for both.
    unsafe {
        match next_function(name).filter(|_| parts.iter().all(|part| !part.is_null())) {
            Some(theirs) => std::mem::transmute::<*mut c_void, extern "C" fn(*mut I, *mut I, *mut I)>(theirs.as_ptr())(
                major, minor, patch,
            ),
            None => parts
                .into_iter()
                .zip(RELEASE)
                .filter(|(part, _)| !part.is_null())
                .for_each(|(part, own)| part.write(own.into())),
        }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn version_galahad(major: *mut i32, minor: *mut i32, patch: *mut i32) {
    // SAFETY: the C caller vouches for the pointers.
    unsafe { tell(c"version_galahad", [major, minor, patch]) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn version_galahad_64(major: *mut i64, minor: *mut i64, patch: *mut i64) {
    // SAFETY: the C caller vouches for the pointers.
    unsafe { tell(c"version_galahad_64", [major, minor, patch]) }
}
