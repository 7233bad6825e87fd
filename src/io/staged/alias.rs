//! Names that HDF5 and MPI-IO can take.
//!
//! ROMIO reads what comes before a colon as the type of a file system, Open MPI copies a path and a
//! suffix into 256 bytes, and the HDF5 crate takes only UTF-8.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

const LONGEST_PATH: usize = 200;
const LONGEST_NAME: usize = 150;

fn is_plain(name: &OsStr, longest: usize) -> bool {
    name.to_str().is_some_and(|name| name.len() <= longest && !name.contains(':'))
}

/// The file name itself, or else a plain one that stands for it alone.
pub fn plain_file_name(name: &OsStr) -> OsString {
    if is_plain(name, LONGEST_NAME) {
        return name.to_owned();
    }
    let bytes = name.as_encoded_bytes();
    let plain = |&byte: &u8| if byte.is_ascii_alphanumeric() { byte as char } else { '_' };
    let beginning: String = bytes.iter().take(LONGEST_NAME / 2).map(plain).collect();
    format!("{beginning}-{:08x}", crc32fast::hash(bytes)).into()
}

/// A plain path to a file that has a plain name, in any folder. It holds while this value lives.
pub struct Alias {
    pub path: PathBuf,
    _folder: Option<File>,
}

impl Alias {
    pub fn new(path: &Path) -> io::Result<Self> {
        let needs_one = !is_plain(path.as_os_str(), LONGEST_PATH);
        let Some((folder, name)) = path.parent().zip(path.file_name()).filter(|_| needs_one) else {
            return Ok(Self { path: path.to_owned(), _folder: None });
        };
        let folder = File::open(folder)?;
        let link = PathBuf::from(format!("/proc/self/fd/{}", folder.as_raw_fd()));
        if !link.is_dir() {
            return Err(io::Error::new(
                io::ErrorKind::InvalidFilename,
                format!(
                    "without /proc, MPI-IO needs a full path of at most {LONGEST_PATH} bytes of \
                     UTF-8, with no colon"
                ),
            ));
        }
        Ok(Self { path: link.join(name), _folder: Some(folder) })
    }
}
