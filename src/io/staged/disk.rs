//! The system calls that claim space for a file, get it onto the disk, and prove it to be there.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::fd::IntoRawFd;
use std::os::unix::fs::FileExt;
use std::path::Path;

/// Small enough to stay in the processor's cache between a read and its checksum.
const BLOCK_BYTES: u64 = 1 << 18;

/// A stretch of a file, and what it should hold.
pub struct Extent {
    pub range: Range<u64>,
    pub checksum: u32,
}

impl Extent {
    pub fn new(start: u64, bytes: &[u8]) -> Self {
        Self { range: start..start + bytes.len() as u64, checksum: crc32fast::hash(bytes) }
    }

    pub fn is_in(&self, file: &File) -> io::Result<bool> {
        if file.metadata()?.len() < self.range.end {
            return Ok(false);
        }
        let (mut hasher, mut buffer) = (crc32fast::Hasher::new(), vec![0; BLOCK_BYTES as usize]);
        for (start, length) in blocks(self.range.clone()) {
            file.read_exact_at(&mut buffer[..length], start)?;
            hasher.update(&buffer[..length]);
        }
        Ok(hasher.finalize() == self.checksum)
    }
}

fn blocks(range: Range<u64>) -> impl Iterator<Item = (u64, usize)> {
    let end = range.end;
    let block = move |start: u64| (start, (end - start).min(BLOCK_BYTES) as usize);
    range.step_by(BLOCK_BYTES as usize).map(block)
}

/// Claims space by using it.
pub fn write_zeros(file: &File, range: Range<u64>) -> io::Result<()> {
    let zeros = vec![0; BLOCK_BYTES as usize];
    blocks(range).try_for_each(|(start, length)| file.write_all_at(&zeros[..length], start))?;
    // Left in this node's cache, the zeros could later land on another node's data.
    sync(file)?;
    forget_cache(file);
    Ok(())
}

/// NFS may report a failed write only here, and dropping a [`File`] would ignore that.
pub fn sync_and_close(file: File) -> io::Result<()> {
    sync(&file)?;
    // SAFETY: the descriptor has no other owner.
    match unsafe { libc::close(file.into_raw_fd()) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Makes a rename last. A folder that may not be listed cannot be synced.
pub fn sync_folder(folder: &Path) -> io::Result<()> {
    match File::open(folder) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => Ok(()),
        opened => sync(&opened?),
    }
}

fn sync(file: &File) -> io::Result<()> {
    file.sync_all().or_else(|error| if is_unsupported(&error) { Ok(()) } else { Err(error) })
}

fn is_unsupported(error: &io::Error) -> bool {
    /// The kernel's own `ENOTSUPP`, which network file systems let slip.
    const ENOTSUPP: i32 = 524;
    matches!(error.raw_os_error(), Some(libc::EOPNOTSUPP | libc::ENOSYS | libc::EINVAL | ENOTSUPP))
}

pub use system::*;

#[cfg(target_os = "linux")]
mod system {
    use super::{ErrorKind, File, io, is_unsupported};
    use std::os::fd::AsRawFd;

    /// Claims space for a file of this length. False if the file system has no call for that.
    pub fn allocate(file: &File, bytes: u64) -> io::Result<bool> {
        // SAFETY: the descriptor is open for as long as `file` is borrowed.
        if unsafe { libc::fallocate(file.as_raw_fd(), 0, 0, bytes as i64) } == 0 {
            return Ok(true);
        }
        match io::Error::last_os_error() {
            error if is_unsupported(&error) || error.kind() == ErrorKind::Interrupted => Ok(false),
            error => Err(error),
        }
    }

    /// Lets the disk work while the program does, which shortens the wait for a later sync.
    pub fn start_writeback(file: &File) {
        // SAFETY: as above.
        unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, libc::SYNC_FILE_RANGE_WRITE) };
    }

    pub(super) fn forget_cache(file: &File) {
        // SAFETY: as above.
        unsafe { libc::posix_fadvise(file.as_raw_fd(), 0, 0, libc::POSIX_FADV_DONTNEED) };
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use super::{File, io};

    pub fn allocate(_: &File, _: u64) -> io::Result<bool> {
        Ok(false)
    }

    pub fn start_writeback(_: &File) {}

    pub(super) fn forget_cache(_: &File) {}
}
