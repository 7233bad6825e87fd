//! Files appear whole or not at all: each is written under a temporary name, synced, read back,
//! and only then renamed.

mod alias;
mod disk;

pub use alias::Alias;
pub use disk::{Extent, start_writeback};

use crate::error::{Error, Result};
use crate::parallel::{Comm, Slabs};
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

pub const LOST: &str = "some of it did not reach the disk; check the free space and the quota";

/// Removes its temporary file unless it is committed. Only rank 0 touches the names.
pub struct Staged {
    comm: Comm,
    target: PathBuf,
    temporary: PathBuf,
}

/// Always the same name, so that a later run clears up after a killed one.
pub fn temporary_name(target: &Path) -> PathBuf {
    let target = resolved(target);
    let mut name = alias::plain_file_name(target.file_name().unwrap_or_default());
    name.push(".partial");
    target.with_file_name(name)
}

/// The file that a path means, through links, whether or not it exists yet.
pub fn resolved(path: &Path) -> PathBuf {
    let in_folder = || {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        Some(folder.unwrap_or(Path::new(".")).canonicalize().ok()?.join(path.file_name()?))
    };
    path.canonicalize().ok().or_else(in_folder).unwrap_or_else(|| path.to_owned())
}

/// Remembers what it passes on.
struct Checksummed {
    file: File,
    bytes: u64,
    hasher: crc32fast::Hasher,
}

impl Write for Checksummed {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.file.write(bytes)?;
        self.bytes += written as u64;
        self.hasher.update(&bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Staged {
    pub fn new(comm: Comm, target: &Path) -> Self {
        Self { comm, target: target.to_owned(), temporary: temporary_name(target) }
    }

    /// A file that rank 0 writes. `fill` runs on every rank, and gets the sink there. Collective.
    pub fn write(
        comm: Comm,
        target: &Path,
        fill: impl FnOnce(Option<&mut dyn Write>) -> io::Result<()>,
    ) -> Result<Self> {
        let staged = Self::new(comm, target);
        let sink =
            |file| BufWriter::new(Checksummed { file, bytes: 0, hasher: Default::default() });
        let mut sink = comm.on_root(|| staged.create())?.map(sink);
        let filled = fill(sink.as_mut().map(|sink| sink as _));
        let flushed = filled.and_then(|()| Ok(sink.map(BufWriter::into_inner).transpose()?));
        let (file, extent) = staged
            .agree(flushed)?
            .map(|sink| {
                (sink.file, Extent { range: 0..sink.bytes, checksum: sink.hasher.finalize() })
            })
            .unzip();
        staged.verify(file, extent.as_slice())?;
        Ok(staged)
    }

    pub fn target(&self) -> &Path {
        &self.target
    }

    pub fn temporary(&self) -> &Path {
        &self.temporary
    }

    pub fn failure(&self, cause: impl std::fmt::Display) -> Error {
        Error::System(format!("{}: cannot be written: {cause}", self.target.display()))
    }

    /// Collective.
    pub fn agree<T>(&self, result: io::Result<T>) -> Result<T> {
        self.comm.agree(result.map_err(|error| self.failure(error)))
    }

    pub fn create(&self) -> Result<File> {
        // A leftover could be a link to some other file.
        _ = fs::remove_file(&self.temporary);
        File::create_new(&self.temporary).map_err(|error| self.failure(error))
    }

    /// Opens the file that rank 0 made on every rank, and claims `bytes` more for it. Collective.
    pub fn reserve(&self, bytes: u64) -> Result<File> {
        let (comm, file) =
            (self.comm, self.agree(File::options().write(true).open(&self.temporary))?);
        let allocate = || {
            let length = file.metadata()?.len();
            Ok((length, disk::allocate(&file, length + bytes)?))
        };
        let (length, allocated) =
            comm.broadcast(0, self.agree(comm.is_root().then(allocate).transpose())?);
        // One rank uses no MPI-IO, and is told when a write fails.
        if !allocated && comm.size() > 1 {
            let share = Slabs::own_range(comm, bytes);
            self.agree(disk::write_zeros(&file, length + share.start..length + share.end))?;
        }
        Ok(file)
    }

    /// Waits for the disk, and reads back what this rank wrote. To hear of every failed write, `file`
    /// must have been open since before the first. Collective.
    pub fn verify(&self, file: Option<File>, extents: &[Extent]) -> Result<()> {
        self.agree(file.map_or(Ok(()), disk::sync_and_close))?;
        let read_back = || {
            // NFS shows what other nodes wrote only to those who open the file afterwards.
            let file = File::open(&self.temporary)?;
            extents.iter().try_for_each(|extent| match extent.is_in(&file)? {
                true => Ok(()),
                false => Err(io::Error::other(LOST)),
            })
        };
        self.agree(if extents.is_empty() { Ok(()) } else { read_back() })
    }

    /// Collective.
    pub fn commit(self) -> Result<()> {
        let rename = || {
            let target = resolved(&self.target);
            fs::rename(&self.temporary, &target)?;
            target.parent().map_or(Ok(()), disk::sync_folder)
        };
        self.agree(if self.comm.is_root() { rename() } else { Ok(()) })
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        if self.comm.is_root() {
            _ = fs::remove_file(&self.temporary);
        }
    }
}
