//! Sets MPI-IO up for HDF5.

use mpi::ffi;
use std::cell::RefCell;
use std::ffi::{CStr, CString, c_int};
use std::mem::zeroed;
use std::path::Path;

type Handler = Box<dyn Fn(&str)>;

thread_local!(static ON_ERROR: RefCell<Option<Handler>> = const { RefCell::new(None) });

/// Must outlive the file.
pub struct MpiIo {
    pub hints: ffi::MPI_Info,
}

impl MpiIo {
    pub fn prepare(path: &Path) -> Self {
        forget_semaphore(path);
        // SAFETY: MPI fills in the handle before it is used.
        unsafe {
            let mut hints = zeroed();
            ffi::MPI_Info_create(&mut hints);
            // ROMIO's data sieving needs locks, which Lustre may be mounted without.
            ffi::MPI_Info_set(hints, c"romio_ds_write".as_ptr(), c"disable".as_ptr());
            Self { hints }
        }
    }

    /// `handler` runs inside the call that failed, and should end the job: told of the failure, HDF5
    /// would go on to other collective calls on this rank than on the rest, and hang.
    ///
    /// It is set on the file, because MPICH 4.0 frees a default handler too often.
    ///
    /// # Safety
    /// The file must be open.
    pub unsafe fn on_error(&self, file: ffi::MPI_File, handler: impl Fn(&str) + 'static) {
        ON_ERROR.set(Some(Box::new(handler)));
        // SAFETY: MPI passes a handler two pointers, and then arguments that may be ignored.
        unsafe {
            let report = std::mem::transmute::<
                unsafe extern "C" fn(*mut ffi::MPI_File, *mut c_int),
                unsafe extern "C" fn(*mut ffi::MPI_File, *mut c_int, ...),
            >(report);
            let mut handler = zeroed();
            ffi::MPI_File_create_errhandler(Some(report), &mut handler);
            ffi::MPI_File_set_errhandler(file, handler);
            ffi::MPI_Errhandler_free(&mut handler);
        }
    }
}

impl Drop for MpiIo {
    fn drop(&mut self) {
        // SAFETY: the handle is this value's own.
        unsafe { ffi::MPI_Info_free(&mut self.hints) };
        ON_ERROR.take();
    }
}

unsafe extern "C" fn report(_: *mut ffi::MPI_File, code: *mut c_int) {
    let (mut text, mut length) = ([0u8; ffi::MPI_MAX_ERROR_STRING as usize + 1], 0);
    // SAFETY: MPI passes a valid code, and the buffer has the size that it asks for.
    unsafe { ffi::MPI_Error_string(*code, text.as_mut_ptr().cast(), &mut length) };
    let text = CStr::from_bytes_until_nul(&text).unwrap_or_default().to_string_lossy();
    ON_ERROR.with_borrow(|on_error| on_error.iter().for_each(|on_error| on_error(&text)));
}

/// Open MPI takes a semaphore named after each file that it opens. A job killed just then leaves it
/// taken, and the node's next job to open a file of that name would wait for ever. It guards only
/// the shared file pointer, which HDF5 does not use.
fn forget_semaphore(path: &Path) {
    let file_name = path.file_name().unwrap_or_default().as_encoded_bytes();
    if let Ok(name) = CString::new([b"OMPIO_", file_name].concat()) {
        // SAFETY: the name ends with a zero byte.
        unsafe { libc::sem_unlink(name.as_ptr()) };
    }
}
