//! Turns errors and panics into a status and a message.

use mahdg_mpi::{Error, ErrorKind};
use std::cell::RefCell;
use std::ffi::{CString, c_char, c_int};
use std::panic::{AssertUnwindSafe, catch_unwind, set_hook};
use std::sync::Once;

const SYSTEM_ERROR: c_int = 1;
const INPUT_ERROR: c_int = 2;
const NOT_CONVERGED: c_int = 3;

thread_local!(static MESSAGE: RefCell<CString> = RefCell::default());

pub struct Failure(c_int, String);

impl Failure {
    pub fn input(message: &str) -> Self {
        Self(INPUT_ERROR, message.to_owned())
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let status = match error.kind() {
            ErrorKind::Input => INPUT_ERROR,
            ErrorKind::NotConverged => NOT_CONVERGED,
            _ => SYSTEM_ERROR,
        };
        Self(status, error.to_string())
    }
}

pub fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

/// Runs the body of a function that C calls.
pub fn status(body: impl FnOnce() -> Result<(), Failure>) -> c_int {
    // The shared library has its own copy of Rust's runtime, so this is not the caller's hook.
    static SILENCE: Once = Once::new();
    SILENCE.call_once(|| set_hook(Box::new(|panic| keep(&format!("internal error: {panic}")))));
    match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(())) => 0,
        Ok(Err(Failure(status, message))) => {
            keep(&message);
            status
        }
        Err(_) => SYSTEM_ERROR,
    }
}

fn keep(message: &str) {
    _ = MESSAGE.try_with(|kept| kept.replace(c_string(message)));
}

#[unsafe(no_mangle)]
extern "C" fn mahdg_message() -> *const c_char {
    MESSAGE.try_with(|message| message.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}
