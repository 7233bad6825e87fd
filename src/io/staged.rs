//! Files appear whole or not at all: each is written under a temporary name, then renamed.

use crate::error::{Error, Result};
use crate::parallel::Comm;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

/// Removes its temporary file unless it is committed. Only rank 0 touches the names.
pub struct Staged {
    comm: Comm,
    target: PathBuf,
    temporary: PathBuf,
}

/// Always the same name, so that a later run clears up after a killed one.
pub fn temporary_name(target: &Path) -> PathBuf {
    let mut name = resolved(target).into_os_string();
    name.push(".partial");
    name.into()
}

/// The file that a path means, through links, whether or not it exists yet.
pub fn resolved(path: &Path) -> PathBuf {
    let in_folder = || {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        Some(folder.unwrap_or(Path::new(".")).canonicalize().ok()?.join(path.file_name()?))
    };
    path.canonicalize().ok().or_else(in_folder).unwrap_or_else(|| path.to_owned())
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
        let mut sink = comm.on_root(|| staged.create())?.map(BufWriter::new);
        let filled = fill(sink.as_mut().map(|sink| sink as _));
        let flushed = filled.and_then(|()| sink.map_or(Ok(()), |mut sink| sink.flush()));
        comm.agree(flushed.map_err(|error| staged.failure(error)))?;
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

    pub fn create(&self) -> Result<File> {
        // A leftover could be a link to some other file.
        _ = fs::remove_file(&self.temporary);
        File::create_new(&self.temporary).map_err(|error| self.failure(error))
    }

    /// Claims disk space without changing the file's length, where the file system can.
    pub fn reserve(&self, file: &File, bytes: u64) -> Result<()> {
        #[cfg(target_os = "linux")]
        {
            use std::os::fd::AsRawFd;
            let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
            // SAFETY: the descriptor is open for as long as `file` is borrowed.
            let refused = unsafe {
                libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit);
                libc::fallocate(file.as_raw_fd(), libc::FALLOC_FL_KEEP_SIZE, 0, bytes as i64) != 0
            };
            let error = io::Error::last_os_error();
            if refused
                && matches!(error.raw_os_error(), Some(libc::ENOSPC | libc::EDQUOT | libc::EFBIG))
            {
                return Err(self.failure(error));
            } else if bytes > limit.rlim_cur {
                return Err(self.failure("it would exceed the file size limit (ulimit -f)"));
            }
        }
        Ok(())
    }

    /// Collective.
    pub fn commit(self) -> Result<()> {
        let rename = || fs::rename(&self.temporary, resolved(&self.target));
        self.comm.on_root(|| rename().map_err(|error| self.failure(error))).map(drop)
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        if self.comm.is_root() {
            _ = fs::remove_file(&self.temporary);
        }
    }
}
