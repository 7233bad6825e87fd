//! Opens input files. A device or a pipe could block for ever, so only regular files are read.

use crate::error::{Error, Result, refuse};
use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

const MAX_FILE_BYTES: u64 = 16 << 30;

/// Deflate packs at most this many bytes into one, and no real mesh packs better in any way.
pub const MAX_COMPRESSION: usize = 1032;

pub const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

pub fn unreadable(error: std::io::Error) -> Error {
    Error::reading(&error, format!("cannot be read: {error}"))
}

/// The file and its size.
pub fn open(path: &Path) -> Result<(File, u64)> {
    let metadata = path.metadata().map_err(unreadable)?;
    if !metadata.is_file() {
        refuse!("is not a regular file; name a file, not a folder or a device");
    }
    Ok((File::open(path).map_err(unreadable)?, metadata.len()))
}

pub fn load(path: &Path) -> Result<Vec<u8>> {
    let (file, size) = open(path)?;
    if size > MAX_FILE_BYTES {
        refuse!("has {size} bytes, and the limit is {} GiB", MAX_FILE_BYTES >> 30);
    }
    let mut bytes = Vec::with_capacity(size as usize);
    file.take(size).read_to_end(&mut bytes).map_err(unreadable)?;
    Ok(bytes)
}

/// Enough of a file's start to tell its format, without a byte-order mark.
pub fn head(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    open(path)?.0.take(1 << 16).read_to_end(&mut bytes).map_err(unreadable)?;
    Ok(bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&bytes).to_vec())
}

/// No solver reads or writes wide characters, but some editors save them.
pub fn check_narrow(bytes: &[u8]) -> Result<()> {
    if let [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, ..] | [_, 0, ..] = bytes {
        refuse!("is binary, or text in UTF-16 or UTF-32; save it as UTF-8");
    }
    Ok(())
}

pub fn damaged(what: impl Display) -> Error {
    Error::Input(format!("{what}; the file is damaged or cut short, so write it again"))
}

/// The start of some bytes of a file, fit for a message.
pub fn excerpt(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&bytes[..bytes.len().min(40)]).replace(char::is_control, " ")
}

pub fn parse<T: std::str::FromStr>(word: &[u8]) -> Option<T> {
    str::from_utf8(word).ok()?.parse().ok()
}

/// The file that the one at `path` calls `name`, perhaps with the backslashes of Windows.
pub fn beside(path: &Path, name: &str) -> PathBuf {
    // A fuzzer's names must stay within its own folder.
    let name = name.replace('\\', "/").replace('/', if cfg!(fuzzing) { "_" } else { "/" });
    path.parent().unwrap_or(Path::new("")).join(name)
}
