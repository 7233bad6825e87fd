//! Counts this rank's reductions and halo messages, from which larger jobs can be projected.

use std::cell::Cell;

#[derive(Clone, Copy, Default, serde::Serialize, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Traffic {
    pub reductions: u64,
    pub halo_exchanges: u64,
    pub halo_messages: u64,
    pub halo_bytes: u64,
}

thread_local!(static SO_FAR: Cell<Traffic> = Cell::default());

impl Traffic {
    pub fn so_far() -> Self {
        SO_FAR.get()
    }

    pub(super) fn count_reduction() {
        SO_FAR.set(Self { reductions: SO_FAR.get().reductions + 1, ..SO_FAR.get() });
    }

    pub(super) fn count_exchange(messages: usize, bytes: usize) {
        let mut traffic = SO_FAR.get();
        traffic.halo_exchanges += 1;
        traffic.halo_messages += messages as u64;
        traffic.halo_bytes += bytes as u64;
        SO_FAR.set(traffic);
    }
}
