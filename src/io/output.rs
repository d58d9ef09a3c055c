//! Writes through C's streams, so that lines interleave in order with the caller's `printf`. Nothing here allocates,
//! and Rust's formatting ignores the locale.

use std::ffi::CStr;
use std::fmt::{self, Write};
use std::ptr::NonNull;

use crate::base::system::NoCancel;

/// Text built on the stack. What does not fit is dropped, and a NUL always follows.
pub struct Buffer<const CAPACITY: usize> {
    bytes: [u8; CAPACITY],
    len: usize,
}

impl<const CAPACITY: usize> Buffer<CAPACITY> {
    pub fn of(text: fmt::Arguments) -> Self {
        let mut buffer = Self::of_bytes(b"");
        let _never_fails = buffer.write_fmt(text);
        buffer
    }

    pub fn of_bytes(bytes: &[u8]) -> Self {
        let mut buffer = Self { bytes: [0; CAPACITY], len: 0 };
        buffer.push(bytes);
        buffer
    }

    pub fn push(&mut self, bytes: &[u8]) {
        let count = bytes.len().min(CAPACITY - 1 - self.len);
        self.bytes[self.len..][..count].copy_from_slice(&bytes[..count]);
        self.len += count;
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.len]
    }

    /// The text, or nothing if it is not UTF-8.
    pub fn as_str(&self) -> &str {
        str::from_utf8(self.as_bytes()).unwrap_or_default()
    }

    pub fn as_c_str(&self) -> &CStr {
        CStr::from_bytes_until_nul(&self.bytes).unwrap_or_default()
    }
}

impl<const CAPACITY: usize> Write for Buffer<CAPACITY> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push(text.as_bytes());
        Ok(())
    }
}

/// A C stream open for writing.
pub struct File {
    stream: NonNull<libc::FILE>,
    has_failed: bool,
    _no_cancel: NoCancel,
}

impl File {
    pub fn open(path: &CStr, mode: &CStr) -> Option<Self> {
        let _no_cancel = NoCancel::enter();
        // SAFETY: both arguments are C strings.
        NonNull::new(unsafe { libc::fopen(path.as_ptr(), mode.as_ptr()) }).map(|stream| Self {
            stream,
            has_failed: false,
            _no_cancel,
        })
    }

    pub fn write(&mut self, bytes: &[u8]) {
        // SAFETY: the stream is open, and the pointer and length are a slice's.
        self.has_failed |=
            unsafe { libc::fwrite(bytes.as_ptr().cast(), 1, bytes.len(), self.stream.as_ptr()) } != bytes.len();
    }

    /// Whether everything has reached the file.
    pub fn flush(&mut self) -> bool {
        // SAFETY: the stream is open.
        unsafe { libc::fflush(self.stream.as_ptr()) == 0 && !self.has_failed }
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: the stream is open, and is not used again.
        unsafe { libc::fclose(self.stream.as_ptr()) };
    }
}

/// Prints one line on a Fortran unit: 6 is the `printer` or standard output, 0 or less is silent, and N is the file `fort.N`.
pub fn print_line(unit: i64, printer: Option<fn(&[u8])>, prefix: &[u8], text: fmt::Arguments) {
    if unit <= 0 {
        return;
    }
    let mut line = Buffer::<1024>::of_bytes(prefix);
    let _never_fails = line.write_fmt(text);
    if let (6, Some(printer)) = (unit, printer) {
        printer(line.as_bytes());
    } else if unit == 6 {
        let _no_cancel = NoCancel::enter();
        // SAFETY: the format is a literal, and its one argument is a C string.
        unsafe { libc::printf(c"%s\n".as_ptr(), line.as_c_str().as_ptr()) };
    } else if let Some(mut file) = File::open(Buffer::<32>::of(format_args!("fort.{unit}")).as_c_str(), c"a") {
        file.write(line.as_bytes());
        file.write(b"\n");
    }
}
