//! Measures of a moved mesh: the proof that it is valid, its shape, and its share of the density.

mod angles;
mod bernstein;
mod certificate;
mod layers;
mod mass;
mod sampler;
mod singular;
mod tensor_product;

pub use angles::corner_angles;
pub use certificate::{Quality, ShapeMeasures, assess, assess_closely, stretch_points};
pub use layers::{LayerCell, first_cells, first_height, layer_cells};
pub use mass::{Masses, check_positive, mass_points};
