//! Opens a problem file, and unpacks it if its first bytes say that it is compressed.

use std::error::Error;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;

use bqp::qplib::{self, Convention, Model};

const XZ_MAGIC: &[u8] = b"\xfd7zXZ\0";
/// Four times what `xz -9` needs. A header may ask for gigabytes.
const XZ_MEMORY_KIB: u32 = 256 << 10;
const OTHER_ARCHIVES: [(&[u8], &str); 4] =
    [(b"\x1f\x8b", "gzip"), (b"PK\x03\x04", "zip"), (b"BZh91", "bzip2"), (b"\x28\xb5\x2f\xfd", "zstd")];

pub fn open(path: &Path) -> io::Result<File> {
    if path.is_dir() { Err(io::ErrorKind::IsADirectory.into()) } else { File::open(path) }
}

pub fn read(path: &Path, convention: Option<Convention>) -> Result<Model, Box<dyn Error>> {
    let mut source: Box<dyn Read> = if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(open(path)?) };
    let mut start = Vec::new();
    source.by_ref().take(XZ_MAGIC.len() as u64).read_to_end(&mut start)?;
    if let Some((_, format)) = OTHER_ARCHIVES.iter().find(|(magic, _)| start.starts_with(magic)) {
        return Err(format!("the file is compressed with {format}; unpack it first, or compress it with xz").into());
    }
    let whole = BufReader::new(start.as_slice().chain(source));
    if start == XZ_MAGIC {
        return Ok(qplib::read(lzma_rust2::XzReader::new_mem_limit(whole, true, XZ_MEMORY_KIB), convention)?);
    }
    Ok(qplib::read(whole, convention)?)
}
