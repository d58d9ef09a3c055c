//! The committed headers must be what cbindgen makes of `src/ffi/variant`. `make headers` rewrites them.

use std::fs;
use std::path::Path;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

const GALAHAD_PREAMBLE: &str = r#"#include <stdbool.h>
#include <stdint.h>

#include "galahad_precision.h"
#include "galahad_cfunctions.h"

/* The words that give the structs the sizes of GALAHAD 5.5's. */
#if defined(REAL_32) && defined(INTEGER_64)
#define BQP_CONTROL_TAIL 422
#define BQP_INFORM_TAIL 839
#elif defined(REAL_32)
#define BQP_CONTROL_TAIL 386
#define BQP_INFORM_TAIL 557
#elif defined(INTEGER_64)
#define BQP_CONTROL_TAIL 433
#define BQP_INFORM_TAIL 985
#else
#define BQP_CONTROL_TAIL 398
#define BQP_INFORM_TAIL 711
#endif"#;

const EXTRAS_PREAMBLE: &str = r#"#include "galahad_bqp.h"

/* The variant's symbols. This does not rest on galahad_cfunctions.h, which may be GALAHAD's own. */
#if defined(REAL_32) && defined(INTEGER_64)
#define BQP_EXTRA_SYMBOL(name) name##_s_64
#elif defined(REAL_32)
#define BQP_EXTRA_SYMBOL(name) name##_s
#elif defined(INTEGER_64)
#define BQP_EXTRA_SYMBOL(name) name##_64
#endif

#ifdef BQP_EXTRA_SYMBOL
#define bqp_version BQP_EXTRA_SYMBOL(bqp_version)
#define bqp_status_message BQP_EXTRA_SYMBOL(bqp_status_message)
#define bqp_last_error BQP_EXTRA_SYMBOL(bqp_last_error)
#define bqp_set_option BQP_EXTRA_SYMBOL(bqp_set_option)
#endif

/**
 * A request of bqp_solve_reverse_h_prod, made only after bqp_set_option(data, "preconditioner", "on").
 *
 * The free variables are nz_v[nz_v_start - 1 .. nz_v_end - 1], and v is zero at the others. Put inv(M) v in prod at
 * those indices, where M is positive definite and resembles their rows and columns of H. The rest of prod is not read.
 */
#define BQP_PRECONDITION 5"#;

fn generate(name: &str, summary: &str, preamble: &str, sources: &[&str]) -> String {
    let mut config = cbindgen::Config::default();
    (config.language, config.style) = (cbindgen::Language::C, cbindgen::Style::Tag);
    config.header = Some(format!(
        "/* {summary}\n   Made by cbindgen: change src/ffi/variant, and run `make headers`.\n   SPDX-License-Identifier: BSD-3-Clause */"
    ));
    config.include_guard = Some(name.to_uppercase().replace('.', "_"));
    (config.no_includes, config.cpp_compat, config.line_length) = (true, true, 120);
    config.after_includes = Some(format!("\n{preamble}"));
    // cbindgen expands no macros, so it is shown the plain variant's symbols.
    let mut text = String::new();
    for source in sources {
        for line in fs::read_to_string(format!("{ROOT}/src/ffi/variant/{source}")).unwrap().lines() {
            if !line.starts_with("//!") && !line.starts_with("#![") {
                text += if line.contains("export_name = symbol!") { "#[unsafe(no_mangle)]" } else { line };
                text += "\n";
            }
        }
    }
    let source = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name).with_extension("rs");
    fs::write(&source, text).unwrap();
    let mut header = Vec::new();
    cbindgen::Builder::new().with_config(config).with_src(source).generate().unwrap().write(&mut header);
    String::from_utf8(header).unwrap()
}

fn check(name: &str, summary: &str, preamble: &str, sources: &[&str]) {
    let (path, fresh) = (format!("{ROOT}/include/{name}"), generate(name, summary, preamble, sources));
    if std::env::var_os("BQP_WRITE_HEADERS").is_some() {
        fs::write(&path, &fresh).unwrap();
    }
    assert!(fs::read_to_string(&path).unwrap() == fresh, "{name} is stale; run `make headers`");
}

#[test]
fn galahad_header_is_current() {
    let summary =
        "The C interface of bqp, a solver for convex bound-constrained quadratic programs: that of GALAHAD's BQP.";
    check("galahad_bqp.h", summary, GALAHAD_PREAMBLE, &["structs.rs", "galahad.rs"]);
}

#[test]
fn extras_header_is_current() {
    check("bqp_extras.h", "What the C interface of bqp adds to GALAHAD's.", EXTRAS_PREAMBLE, &["extras.rs"]);
}
