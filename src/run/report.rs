//! Tells the user what a move reached, before and after, and what limited it.

use super::job::Job;
use super::summary::{Ending, Status};
use crate::error::place;
use crate::mover::{Goal, Limitation, Moved, Report};
use crate::quality::{Quality, ShapeMeasures};
use serde_json::{Value, json};

/// An E below this needs no excuse, however little it fell.
const NEGLIGIBLE: f64 = 0.01;

/// The summary's fields and the console's table. Also gives the warnings. Collective.
pub fn summarize(job: &Job, goal: &Goal, moved: &Moved, report: &Report) -> Ending {
    let (comm, qualities) = (job.comm, &moved.measured.quality);
    let spread = |pick: &dyn Fn(&Quality) -> f64| {
        comm.spread(qualities.iter().map(pick)).expect("the mesh has cells")
    };
    let compared = |pick: fn(&ShapeMeasures) -> f64| {
        [spread(&|cell| pick(&cell.before)), spread(&|cell| pick(&cell.after))]
    };
    let (scaled, aspect) =
        (compared(|shape| shape.scaled_jacobian), compared(|shape| shape.aspect_ratio));
    let (skew, stretch) = (compared(|shape| shape.skew), spread(&|cell| cell.stretch));
    let min_jacobian = spread(&|cell| cell.min_jacobian)[0];
    let optimized = comm.sum(moved.nodes.optimized.iter().filter(|&&optimized| optimized).count());
    let [error_before, error] = report.errors;
    let named = |[min, mean, max]: [f64; 3]| json!({"min": min, "mean": mean, "max": max});
    let fields = json!({
        "equidistribution": error,
        "equidistribution_before": error_before,
        "limited_by": report.limited_by,
        "min_jacobian": min_jacobian,
        "repaired_cells": optimized,
        "density_exponent": 1.0,
        "scaled_jacobian": named(scaled[1]),
        "aspect_ratio": named(aspect[1]),
        "skew": named(skew[1]),
        "stretch": named(stretch),
        "first_height": named(report.first_heights.unwrap_or([1.0; 3])),
        "before": {"scaled_jacobian": named(scaled[0]), "aspect_ratio": named(aspect[0]), "skew": named(skew[0])},
        "limits": {"max_stretch": goal.limits.stretch, "max_skew": goal.limits.skew},
    });

    let row = |[before, after]: [[f64; 3]; 2], worst: usize| {
        format!(
            "mean {:.3}, worst {:.3} (background {:.3}, {:.3})",
            after[1], after[worst], before[1], before[worst]
        )
    };
    let mut table = vec![
        ("equidistribution", format!("{error:.2e} (background {error_before:.2e})")),
        ("validity", format!("proven: det J is at least {min_jacobian:.2e} of the background's")),
        (
            "stretch",
            format!(
                "mean {:.2}, worst {:.2} (limit {:.3})",
                stretch[1], stretch[2], goal.limits.stretch
            ),
        ),
        ("scaled Jacobian", row(scaled, 0)),
        ("aspect ratio", row(aspect, 2)),
        ("skew", row(skew, 2)),
    ];
    if let Some([least, _, most]) = report.first_heights {
        table.push(("first heights", format!("{least:.2} to {most:.2} times the background's")));
    }
    table.push(("optimised cells", optimized.to_string()));
    if let Value::Array(names) = &fields["limited_by"]
        && !names.is_empty()
    {
        table.push((
            "limited by",
            names.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(", "),
        ));
    }
    warn(job, report);
    Ending { status: Status::Converged, fields, table, files: Vec::new() }
}

fn warn(job: &Job, report: &Report) {
    let [before, after] = report.errors;
    if after > (0.5 * before).max(NEGLIGIBLE) {
        let causes: Vec<&str> =
            report.limited_by.iter().map(|&limitation| explain(limitation)).collect();
        job.console.warn(format_args!(
            "E went only from {before:.2e} to {after:.2e}, and cells are most lacking near {}. The mesh is limited by {}",
            place(report.fullest),
            causes.join(", and by ")
        ));
    }
    if let Some((factor, at)) = report.coarsened {
        job.console.warn(format_args!(
            "the density is high near {}, but cells there are {factor:.1} times larger than before: the \
             background's small cells have moved elsewhere. To keep its grading where it is, set \
             adapt.sizes to \"in-place\"",
            place(at)
        ));
    }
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
