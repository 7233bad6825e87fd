//! What a move reached, before and after, and what limited it.

use crate::error::place;
use crate::mover::{Goal, Limitation, Moved, Report};
use crate::quality::{Quality, ShapeMeasures};
use serde::Serialize;

/// An E below this needs no excuse, however little it fell.
const NEGLIGIBLE: f64 = 0.01;

/// Under the names of the summary's fields.
#[derive(Serialize)]
pub struct Summary {
    pub equidistribution: f64,
    pub equidistribution_before: f64,
    pub limited_by: Vec<Limitation>,
    pub min_jacobian: f64,
    pub repaired_cells: usize,
    density_exponent: f64,
    #[serde(flatten)]
    pub after: Shapes,
    pub stretch: Spread,
    first_height: Spread,
    pub before: Shapes,
    pub limits: Limits,
}

#[derive(Serialize)]
pub struct Shapes {
    pub scaled_jacobian: Spread,
    pub aspect_ratio: Spread,
    pub skew: Spread,
}

#[derive(Serialize)]
pub struct Limits {
    pub max_stretch: f64,
    max_skew: Option<f64>,
}

#[derive(Clone, Copy, Serialize)]
pub struct Spread {
    pub min: f64,
    pub mean: f64,
    pub max: f64,
}

impl From<[f64; 3]> for Spread {
    fn from([min, mean, max]: [f64; 3]) -> Self {
        Self { min, mean, max }
    }
}

impl Summary {
    /// Collective.
    pub fn new<const D: usize>(goal: &Goal<D>, moved: &Moved<D>, report: &Report<D>) -> Self {
        let (comm, qualities) = (goal.mesh.comm, &moved.measured.quality);
        let spread = |pick: &dyn Fn(&Quality) -> f64| -> Spread {
            comm.spread(qualities.iter().map(pick)).expect("the mesh has cells").into()
        };
        let shapes = |when: fn(&Quality) -> &ShapeMeasures| Shapes {
            scaled_jacobian: spread(&|cell| when(cell).scaled_jacobian),
            aspect_ratio: spread(&|cell| when(cell).aspect_ratio),
            skew: spread(&|cell| when(cell).skew),
        };
        Self {
            equidistribution: report.errors[1],
            equidistribution_before: report.errors[0],
            limited_by: report.limited_by.clone(),
            min_jacobian: spread(&|cell| cell.min_jacobian).min,
            repaired_cells: comm.sum(moved.nodes.optimized.iter().filter(|&&it| it).count()),
            density_exponent: 1.0,
            after: shapes(|cell| &cell.after),
            stretch: spread(&|cell| cell.stretch),
            first_height: report.first_heights.unwrap_or([1.0; 3]).into(),
            before: shapes(|cell| &cell.before),
            limits: Limits { max_stretch: goal.limits.stretch, max_skew: goal.limits.skew },
        }
    }
}

pub fn warnings<const D: usize>(report: &Report<D>) -> Vec<String> {
    let ([before, after], mut warnings) = (report.errors, Vec::new());
    if after > (0.5 * before).max(NEGLIGIBLE) {
        let causes: Vec<&str> =
            report.limited_by.iter().map(|&limitation| explain(limitation)).collect();
        warnings.push(format!(
            "E went only from {before:.2e} to {after:.2e}, and cells are most lacking near {}. The mesh is limited by {}",
            place(report.fullest),
            causes.join(", and by ")
        ));
    }
    if let Some((factor, at)) = report.coarsened {
        warnings.push(format!(
            "the density is high near {}, but cells there are {factor:.1} times larger than before: the \
             background's small cells have moved elsewhere. To keep its grading where it is, set \
             adapt.sizes to \"in-place\"",
            place(at)
        ));
    }
    warnings
}

fn explain(limitation: Limitation) -> &'static str {
    match limitation {
        Limitation::Stretch => "stretch (raise adapt.max_stretch)",
        Limitation::Skew => "skew (raise adapt.max_skew)",
        Limitation::Layers => "its wall layers, which keep their heights (see adapt.layers)",
        Limitation::Boundary => {
            "its boundary: cells cannot pass a fixed wall, a corner or an interface, and few can pass a throat"
        }
        Limitation::Resolution => "resolution (use more cells, or widen the density's features)",
    }
}
