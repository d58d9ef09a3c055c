//! Builds and runs `c_tests/`.
//!
//! With `BQP_VALGRIND` set they also run under valgrind. With `BQP_GALAHAD` naming GALAHAD's `libgalahad_double.so`,
//! one test body runs on both libraries. `BQP_EMULATOR` is the command that runs programs for another processor.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const SUITE: [&str; 12] = [
    "main.c",
    "chain.c",
    "layout.c",
    "formats.c",
    "reverse.c",
    "controls.c",
    "files.c",
    "fits.c",
    "batches.c",
    "callback.c",
    "overlap.c",
    "statuses.c",
];

#[derive(Clone, Copy, PartialEq)]
enum Language {
    C99,
    Cpp11,
}

/// The library that cargo has built beside this test.
fn built(name: &str) -> PathBuf {
    env::current_exe().unwrap().with_file_name(name)
}

fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let [out, errors] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    assert!(output.status.success(), "{command:?} ended with {}:\n{out}{errors}", output.status);
    out
}

/// A test program, in an empty folder of its own.
struct Program(PathBuf);

impl Program {
    fn build(name: &str, language: Language, sources: &[&str], macros: &[&str], library: Option<&Path>) -> Self {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
        fs::remove_dir_all(&folder).ok();
        fs::create_dir_all(&folder).unwrap();
        std::os::unix::fs::symlink(
            built("libbqp.so"),
            folder.join(concat!("libbqp.so.", env!("CARGO_PKG_VERSION_MAJOR"))),
        )
        .unwrap();
        let mut build = cc::Build::new();
        build.target(env!("BQP_TARGET")).host(env!("BQP_TARGET")).opt_level(0).debug(true).cargo_metadata(false);
        let mut command = build.cpp(language == Language::Cpp11).get_compiler().to_command();
        command.args(if language == Language::C99 { ["-xc", "-std=c99"] } else { ["-xc++", "-std=c++11"] });
        command.args(["-Wall", "-Wextra", "-Werror", "-pthread", &format!("-I{ROOT}/include")]).args(macros);
        command.args(sources.iter().map(|source| format!("{ROOT}/c_tests/{source}"))).arg("-xnone").args(library);
        for runtime_folder in library.and_then(Path::parent).into_iter().chain([folder.as_path()]) {
            command.arg(format!("-Wl,-rpath,{}", runtime_folder.display()));
        }
        output_of(command.args(["-lm", "-ldl", "-o"]).arg(folder.join("program")));
        Self(folder)
    }

    fn command(&self, wrapper: &[&str]) -> Command {
        let mut command = Command::new("env");
        command.args(wrapper).args(env::var("BQP_EMULATOR").unwrap_or_default().split_whitespace());
        command.arg(self.0.join("program")).current_dir(&self.0).env_remove("LD_LIBRARY_PATH");
        command
    }
}

fn run_suite(name: &str, language: Language, macros: &[&str], library: &str) -> Program {
    let program = Program::build(name, language, &SUITE, macros, Some(&built(library)));
    let out = output_of(&mut program.command(&[]));
    let lines: Vec<&str> = out.lines().collect();
    let ["before  5", log @ .., "after"] = &lines[..] else { panic!("the lines are out of order:\n{out}") };
    assert!(log.len() > 2 && log.iter().all(|line| line.starts_with("%s%n> ")), "{out}");
    program
}

#[test]
fn c99_linked_dynamically() {
    let program = run_suite("c99-dynamic", Language::C99, &[], "libbqp.so");
    if env::var_os("BQP_VALGRIND").is_some() {
        output_of(&mut program.command(&[
            "valgrind",
            "-q",
            "--error-exitcode=9",
            "--leak-check=full",
            "--errors-for-leak-kinds=all",
        ]));
    }
}

#[test]
fn c99_linked_statically() {
    run_suite("c99-static", Language::C99, &[], "libbqp.a");
}

#[test]
fn cpp11_linked_dynamically() {
    run_suite("cpp11-dynamic", Language::Cpp11, &[], "libbqp.so");
}

#[test]
fn cpp11_linked_statically() {
    run_suite("cpp11-static", Language::Cpp11, &[], "libbqp.a");
}

#[test]
fn the_other_variants() {
    run_suite("single", Language::C99, &["-DREAL_32"], "libbqp.so");
    run_suite("double-64", Language::C99, &["-DINTEGER_64"], "libbqp.so");
    run_suite("single-64", Language::Cpp11, &["-DREAL_32", "-DINTEGER_64"], "libbqp.so");
}

#[test]
#[cfg(target_os = "linux")]
fn workers_start_and_spread_whatever_the_host_has_set() {
    let library = built("libbqp.so");
    let program = Program::build("workers", Language::C99, &["workers.c", "chain.c"], &["-fopenmp"], Some(&library));
    let cores = std::thread::available_parallelism().unwrap().get();
    let threads = if cores > 1 { "BQP_NUM_THREADS=" } else { "BQP_NUM_THREADS=2" };
    output_of(&mut program.command(&["OMP_PROC_BIND=true", "OMP_PLACES=threads", "OMP_NUM_THREADS=", threads]));
}

#[test]
#[cfg(target_os = "linux")]
fn the_host_program_is_left_in_peace() {
    output_of(
        &mut Program::build("host", Language::C99, &["host.c", "chain.c"], &[], Some(&built("libbqp.so"))).command(&[]),
    );
}

#[test]
fn the_library_can_be_unloaded() {
    output_of(Program::build("unload", Language::C99, &["unload.c"], &[], None).command(&[]).arg(built("libbqp.so")));
}

#[test]
fn galahad_differs_only_where_it_is_meant_to() {
    let Some(galahad) = env::var_os("BQP_GALAHAD") else {
        return println!("skipped the comparison with GALAHAD: BQP_GALAHAD is not set");
    };
    let [(our_differences, ours), (their_differences, theirs)] = [built("libbqp.so"), galahad.into()].map(|library| {
        let program = Program::build("original", Language::C99, &["original.c", "chain.c"], &[], Some(&library));
        let out = output_of(&mut program.command(&["OMP_CANCELLATION=TRUE", "OMP_PROC_BIND=TRUE"]));
        out.lines().map(str::to_owned).partition::<Vec<_>, _>(|line| line.starts_with("differs"))
    });
    assert_eq!(ours, theirs);
    // These also prove that two different libraries ran.
    let values =
        |lines: &[String]| lines.iter().map(|line| line.rsplit(' ').next().unwrap().to_owned()).collect::<Vec<_>>();
    assert_eq!(values(&our_differences), ["1e-08", "-3", "-7"]);
    assert_eq!(values(&their_differences), ["1e-09", "-18", "0"]);
}
