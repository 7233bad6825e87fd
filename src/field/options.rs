//! How a field becomes a density.

/// The smoothing length of the gradient and Hessian monitors, in background cell widths.
const DEFAULT_SMOOTHING: f64 = 1.0;

/// The contrast that the gradient and Hessian monitors stay within.
const DEFAULT_MAX_CONTRAST: f64 = 100.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Monitor {
    /// The field, or its magnitude, is the density.
    Value,
    Gradient,
    Hessian,
    /// Made by [`AutoMonitor`](super::AutoMonitor).
    Auto,
}

impl Monitor {
    pub fn default_strength(self) -> f64 {
        if self == Self::Auto { 2.0 } else { 10.0 }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct MonitorOptions {
    pub monitor: Monitor,
    /// The peak of a gradient or Hessian density is one more than this; so is the mean of `Auto`.
    pub strength: f64,
    /// In background cell widths.
    pub smoothing: Option<f64>,
    /// The most that the peak may be over the least value; one or more.
    pub max_contrast: Option<f64>,
}

impl MonitorOptions {
    pub(super) fn smoothing(&self) -> f64 {
        let default = if self.monitor == Monitor::Value { 0.0 } else { DEFAULT_SMOOTHING };
        self.smoothing.unwrap_or(default)
    }

    pub(super) fn max_contrast(&self) -> Option<f64> {
        self.max_contrast.or((self.monitor != Monitor::Value).then_some(DEFAULT_MAX_CONTRAST))
    }

    pub(super) fn needs_linear_cells(&self) -> bool {
        self.monitor != Monitor::Value || self.smoothing() > 0.0
    }
}
