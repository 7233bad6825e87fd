//! Measures of a moved mesh: the proof that it is valid, its shape, and its share of the density.

mod bernstein;
mod certificate;
mod layers;
mod mass;
mod sampler;

pub use certificate::{Quality, ShapeMeasures, assess, assess_closely};
pub use layers::{LayerCell, first_cells, first_height, layer_cells};
pub use mass::{Masses, check_positive, mass_rule};
