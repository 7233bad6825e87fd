//! The signals that ask a run to stop with a checkpoint.

use signal_hook::consts::{SIGTERM, SIGUSR1, SIGXFSZ};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

#[derive(Clone)]
pub struct Signals(Arc<AtomicBool>);

impl Signals {
    pub fn listen() -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        // Caught, a file size limit shows as a failed write.
        for (signal, flag) in
            [(SIGTERM, stop.clone()), (SIGUSR1, stop.clone()), (SIGXFSZ, Arc::default())]
        {
            signal_hook::flag::register(signal, flag).expect("these signals can be caught");
        }
        Self(stop)
    }

    pub fn arrived(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
