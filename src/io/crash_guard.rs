//! The HDF5 library trusts a file's headers, and damaged ones can crash it. While it reads a file
//! that another program wrote, such a crash ends the run as bad input, with the file's name.

use std::path::Path;
use std::sync::atomic::{AtomicPtr, Ordering};

const SIGNALS: [libc::c_int; 4] = [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGABRT];

static MESSAGE: AtomicPtr<String> = AtomicPtr::new(std::ptr::null_mut());

extern "C" fn refuse_and_exit(_: libc::c_int) {
    // SAFETY: the message outlives the handler, and neither call allocates.
    unsafe {
        if let Some(message) = MESSAGE.load(Ordering::Relaxed).as_ref() {
            libc::write(libc::STDERR_FILENO, message.as_ptr().cast(), message.len());
        }
        libc::_exit(2);
    }
}

/// Puts the earlier handlers back when it is dropped.
pub struct CrashGuard {
    earlier: [libc::sigaction; SIGNALS.len()],
    message: *mut String,
}

impl CrashGuard {
    pub fn new(path: &Path) -> Self {
        let message = Box::into_raw(Box::new(format!(
            "mahdg-mpi: {}: the HDF5 library crashed on it; the file is damaged, so write it again\n",
            path.display()
        )));
        MESSAGE.store(message, Ordering::Relaxed);
        // SAFETY: zeros are a valid `sigaction`, and the handler makes only signal-safe calls.
        let earlier = SIGNALS.map(|signal| unsafe {
            let [mut action, mut earlier] = std::mem::zeroed::<[libc::sigaction; 2]>();
            action.sa_sigaction = refuse_and_exit as *const () as usize;
            // The library may have run out of stack.
            action.sa_flags = libc::SA_ONSTACK;
            libc::sigaction(signal, &action, &mut earlier);
            earlier
        });
        Self { earlier, message }
    }
}

impl Drop for CrashGuard {
    fn drop(&mut self) {
        // SAFETY: the actions came from the system, and the message from `Box::into_raw`.
        unsafe {
            for (&signal, earlier) in SIGNALS.iter().zip(&self.earlier) {
                libc::sigaction(signal, earlier, std::ptr::null_mut());
            }
            MESSAGE.store(std::ptr::null_mut(), Ordering::Relaxed);
            drop(Box::from_raw(self.message));
        }
    }
}
