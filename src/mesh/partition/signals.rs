//! Keeps METIS away from the process's signal handlers and random numbers.
//!
//! METIS throws its errors by raising SIGABRT and SIGTERM. So it takes a request to stop for an
//! error, and afterwards puts a handler back for one signal only. Blocking the signal is no cure:
//! a thread of MPI or BLAS would then get it, and run METIS's handler on the wrong stack.
//!
//! Instead `build.rs` has the linker send the two calls that METIS uses here. Shared libraries
//! still get the C library's.

use libc::{SIG_DFL, SIGABRT, SIGTERM, c_char, c_int, c_uint, sighandler_t};
use std::cell::Cell;
use std::ptr::{null, null_mut};
use std::sync::Mutex;

const THROWN: [c_int; 2] = [SIGABRT, SIGTERM];

// What METIS believes the handlers of those signals to be, while it runs.
thread_local!(static HANDLERS: Cell<Option<[sighandler_t; 2]>> = const { Cell::new(None) });

unsafe extern "C" {
    fn sysv_signal(signal: c_int, handler: sighandler_t) -> sighandler_t;
    fn initstate(seed: c_uint, state: *mut c_char, bytes: usize) -> *mut c_char;
    fn setstate(state: *mut c_char) -> *mut c_char;
}

/// Runs a call of METIS, which must not panic.
pub fn confined<T>(call: impl FnOnce() -> T) -> T {
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock();
    // Of the size of the C library's own, so that a seed gives the same numbers.
    let mut random_state = [0u32; 32];
    // SAFETY: the actions are put back as they were read, and `random_state` outlives its use.
    unsafe {
        // Cargo does not pass the linker's flags on to another crate's program. There METIS does
        // set its handlers, and restores the old ones without their flags.
        let actions = THROWN.map(|signal| {
            let mut action = std::mem::zeroed();
            libc::sigaction(signal, null(), &mut action);
            (signal, action)
        });
        let theirs = initstate(1, random_state.as_mut_ptr().cast(), size_of_val(&random_state));
        HANDLERS.set(Some([SIG_DFL; 2]));
        let result = call();
        HANDLERS.set(None);
        setstate(theirs);
        actions
            .iter()
            .for_each(|(signal, action)| _ = libc::sigaction(*signal, action, null_mut()));
        result
    }
}

fn handlers_with(signal: c_int) -> Option<([sighandler_t; 2], usize)> {
    HANDLERS.get().zip(THROWN.iter().position(|&thrown| thrown == signal))
}

#[unsafe(export_name = "__wrap___sysv_signal")]
unsafe extern "C" fn set_handler(signal: c_int, handler: sighandler_t) -> sighandler_t {
    let Some((mut handlers, index)) = handlers_with(signal) else {
        // SAFETY: the caller's arguments are passed on unchanged.
        return unsafe { sysv_signal(signal, handler) };
    };
    let old = std::mem::replace(&mut handlers[index], handler);
    HANDLERS.set(Some(handlers));
    old
}

/// METIS's handler jumps back to where it returns an error.
#[unsafe(export_name = "__wrap_raise")]
unsafe extern "C" fn raise(signal: c_int) -> c_int {
    match handlers_with(signal).map(|(handlers, index)| handlers[index]) {
        // SAFETY: this is what `raise` does.
        None | Some(SIG_DFL) => unsafe { libc::pthread_kill(libc::pthread_self(), signal) },
        Some(handler) => {
            // SAFETY: METIS gave this as a handler, and this frame has nothing to drop.
            unsafe { std::mem::transmute::<sighandler_t, extern "C" fn(c_int)>(handler)(signal) };
            0
        }
    }
}
