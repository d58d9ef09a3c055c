//! No bytes make the specfile reader panic, or flood the caller with warnings.

#![no_main]

use bqp::{Options, specfile};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut warnings = Vec::new();
    specfile::read::<i32>(bytes, &mut Options::default(), |_, text| warnings.push(text.to_string()));
    assert!(warnings.len() <= specfile::MAX_WARNINGS + 2);
    assert!(warnings.iter().all(|text| text.len() < 1000 && !text.contains('\n')), "{warnings:?}");
});
