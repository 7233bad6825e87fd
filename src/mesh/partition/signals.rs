//! Keeps METIS away from SIGTERM.
//!
//! METIS throws its errors by raising that signal. So it takes a request to stop for an error, and
//! afterwards puts the program's handler back for one signal only. Blocking the signal is no cure:
//! a thread of MPI or BLAS would then get it, and run METIS's handler on the wrong stack.
//!
//! Instead `build.rs` has the linker send the two calls that METIS uses here. Shared libraries
//! still get the C library's.

use libc::{SIG_DFL, SIGABRT, SIGTERM, c_int, sighandler_t};

unsafe extern "C" {
    fn sysv_signal(signal: c_int, handler: sighandler_t) -> sighandler_t;
}

#[unsafe(export_name = "__wrap___sysv_signal")]
unsafe extern "C" fn set_handler(signal: c_int, handler: sighandler_t) -> sighandler_t {
    // SAFETY: the caller's arguments are passed on unchanged.
    if signal == SIGTERM { SIG_DFL } else { unsafe { sysv_signal(signal, handler) } }
}

/// METIS catches SIGABRT too, and returns an error.
#[unsafe(export_name = "__wrap_raise")]
unsafe extern "C" fn raise(signal: c_int) -> c_int {
    let signal = if signal == SIGTERM { SIGABRT } else { signal };
    // SAFETY: this is what `raise` does.
    unsafe { libc::pthread_kill(libc::pthread_self(), signal) }
}
