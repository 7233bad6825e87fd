//! The console's table of what a move reached.

use super::summary::{Ending, Status};
use crate::engine::{Adapted, Spread, Summary};
use serde_json::{Value, json};

pub fn summarize<const D: usize>(Adapted { summary, report, .. }: &Adapted<D>) -> Ending {
    let (Summary { before, after, stretch, min_jacobian, .. }, fields) = (summary, json!(summary));
    let (error, error_before) = (summary.equidistribution, summary.equidistribution_before);
    let row = |before: Spread, after: Spread, worst: fn(Spread) -> f64| {
        format!(
            "mean {:.3}, worst {:.3} (background {:.3}, {:.3})",
            after.mean,
            worst(after),
            before.mean,
            worst(before)
        )
    };
    let limit = summary.limits.max_stretch;
    let mut table = vec![
        ("equidistribution", format!("{error:.2e} (background {error_before:.2e})")),
        ("validity", format!("proven: det J is at least {min_jacobian:.2e} of the background's")),
        (
            "stretch",
            format!("mean {:.2}, worst {:.2} (limit {limit:.3})", stretch.mean, stretch.max),
        ),
        ("scaled Jacobian", row(before.scaled_jacobian, after.scaled_jacobian, |all| all.min)),
        ("aspect ratio", row(before.aspect_ratio, after.aspect_ratio, |all| all.max)),
        ("skew", row(before.skew, after.skew, |all| all.max)),
    ];
    if let Some([least, _, most]) = report.first_heights {
        table.push(("first heights", format!("{least:.2} to {most:.2} times the background's")));
    }
    table.push(("optimised cells", summary.repaired_cells.to_string()));
    if let Value::Array(names) = &fields["limited_by"]
        && !names.is_empty()
    {
        table.push((
            "limited by",
            names.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(", "),
        ));
    }
    Ending { status: Status::Converged, fields, table, files: Vec::new() }
}
