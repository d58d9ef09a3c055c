//! The limits that control groups put on this process.

use std::fmt::Arguments;
use std::fs::File;
use std::io::{Cursor, Read, Write};

use super::unix::{NoCancel, path_of};

/// The longest path that Rust opens with no allocation.
const LONGEST_PATH: usize = 380;

/// The start of a file, or nothing.
fn read<'a>(path: Arguments, text: &'a mut [u8]) -> &'a str {
    let (_no_cancel, mut name) = (NoCancel::enter(), Cursor::new([0; LONGEST_PATH]));
    let file = name.write_fmt(path).and_then(|()| File::open(path_of(&name.get_ref()[..name.position() as usize])));
    let len = file.and_then(|mut file| file.read(text)).unwrap_or(0);
    str::from_utf8(&text[..len]).unwrap_or_default()
}

fn numbers_in(path: Arguments) -> [Option<usize>; 2] {
    let mut text = [0; 64];
    let mut words = read(path, &mut text).split_whitespace();
    [(); 2].map(|()| words.next()?.parse().ok())
}

pub fn core_quota() -> usize {
    match numbers_in(format_args!("/sys/fs/cgroup/cpu.max")) {
        [Some(time), Some(period)] if period > 0 => time.div_ceil(period),
        _ => usize::MAX,
    }
}

/// The least limit of the process's group and of those above it, under either version, in the tree at `root`. A
/// container may show its own group as the top, so a group that is not there is passed over.
pub fn memory_limit(root: &str) -> usize {
    let (mut text, mut least) = ([0; 4096], usize::MAX);
    for line in read(format_args!("{root}/proc/self/cgroup"), &mut text).lines().chain(["0::"]) {
        let Some((controllers, group)) = line.split_once(':').and_then(|(_, rest)| rest.split_once(':')) else {
            continue;
        };
        let (mount, file) = match controllers {
            "" => ("", "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => (controllers, "memory.limit_in_bytes"),
            _ => continue,
        };
        for group in std::iter::successors(Some(group), |group| Some(group.rsplit_once('/')?.0)) {
            let [limit, _] = numbers_in(format_args!("{root}/sys/fs/cgroup/{mount}{group}/{file}"));
            least = least.min(limit.unwrap_or(usize::MAX));
        }
    }
    least
}

#[cfg(test)]
mod tests {
    use std::fs;

    fn limit_with(groups: &str, files: &[(&str, &str)]) -> usize {
        let root = std::env::temp_dir().join(format!("bqp-cgroup-{}", std::process::id()));
        let files = files.iter().map(|&(name, text)| (root.join("sys/fs/cgroup").join(name), text));
        for (path, text) in files.chain([(root.join("proc/self/cgroup"), groups)]) {
            fs::create_dir_all(path.parent().unwrap()).and_then(|()| fs::write(path, text)).unwrap();
        }
        let limit = super::memory_limit(root.to_str().unwrap());
        fs::remove_dir_all(root).unwrap();
        limit
    }

    #[test]
    fn the_least_memory_limit_is_found_in_any_group_above() {
        assert_eq!(limit_with("0::/a/b\n", &[("a/b/memory.max", "max\n")]), usize::MAX);
        assert_eq!(limit_with("0::/a/b\n", &[("a/b/memory.max", "max\n"), ("a/memory.max", "700\n")]), 700);
        assert_eq!(limit_with("", &[("memory.max", "600\n")]), 600);
        let version_1 = "5:cpu,cpuacct:/x\n4:memory:/a/b\n0::/\n";
        let own = ("memory/a/b/memory.limit_in_bytes", "9223372036854771712\n");
        assert_eq!(limit_with(version_1, &[own, ("memory/a/memory.limit_in_bytes", "500\n")]), 500);
        assert_eq!(limit_with(version_1, &[("memory/memory.limit_in_bytes", "400\n")]), 400);
    }
}
