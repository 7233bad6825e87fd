//! Wall time by phase. A phase inside another takes its time out of the outer one.

use std::cell::RefCell;
use std::time::Instant;

#[derive(Default)]
struct Watch {
    totals: Vec<(&'static str, f64)>,
    /// Indices into `totals`, innermost last.
    running: Vec<usize>,
    since: Option<Instant>,
}

thread_local!(static WATCH: RefCell<Watch> = RefCell::default());

impl Watch {
    fn lap(&mut self) {
        let now = Instant::now();
        if let (Some(since), Some(&phase)) = (self.since.replace(now), self.running.last()) {
            self.totals[phase].1 += (now - since).as_secs_f64();
        }
    }
}

/// Counts towards its phase until it is dropped.
#[must_use]
pub struct Timer(());

pub fn time(phase: &'static str) -> Timer {
    WATCH.with_borrow_mut(|watch| {
        watch.lap();
        let known = watch.totals.iter().position(|total| total.0 == phase);
        watch.running.push(known.unwrap_or(watch.totals.len()));
        watch.totals.extend(known.is_none().then_some((phase, 0.0)));
    });
    Timer(())
}

pub fn timed<T>(phase: &'static str, work: impl FnOnce() -> T) -> T {
    let _timer = time(phase);
    work()
}

impl Drop for Timer {
    fn drop(&mut self) {
        WATCH.with_borrow_mut(|watch| {
            watch.lap();
            watch.running.pop();
        });
    }
}

/// This rank's seconds in each phase, in the order in which they first ran.
pub fn phases() -> Vec<(&'static str, f64)> {
    WATCH.with_borrow_mut(|watch| {
        watch.lap();
        watch.totals.clone()
    })
}

/// Runs `work` on a watch of its own, so that [`phases`] tells of that work alone.
pub fn apart<T>(work: impl FnOnce() -> T) -> T {
    struct Outer(Watch);
    impl Drop for Outer {
        fn drop(&mut self) {
            WATCH.set(std::mem::take(&mut self.0));
        }
    }
    let _outer = Outer(WATCH.take());
    work()
}
