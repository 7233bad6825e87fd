//! From a density to a valid mesh: the transport problem, and what turns its solution into nodes.

mod bernstein;
mod conform;
mod density;
mod energy;
mod fidelity;
mod mass;
mod mobility;
mod patch;
mod quality;
mod repair;
mod route;
mod sampler;
mod shared_nodes;
mod spread;
mod transport;

pub use conform::fit_to_walls;
pub use density::Density;
pub use mass::{Masses, check_positive};
pub use quality::{Quality, assess};
pub use repair::{Adapted, Aim, repair};
pub use route::{Arrival, Bookmark, Guide, Journey, Leg, find_mesh};
pub use transport::Transport;
