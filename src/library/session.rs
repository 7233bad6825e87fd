//! What a mover keeps between calls, and the work of each call.

use super::agreement::{check_each, check_same};
use super::callback::{Callback, CallersFunction};
use super::gather::{Whole, gather};
use super::mesh::Part;
use super::observer::Observer;
use super::routes::Routes;
use crate::config::{Call, CallSettings, DensitySource, Monitor};
use crate::density::Density;
use crate::engine::{Adaptation, Adapted, Background, Effort, Outcome, Record, import_valid};
use crate::error::{Result, number, refuse};
use crate::field::{NO_FEATURES, NodalSpace, NodalValues};
use crate::mover::{History, Start};
use crate::nonlinear::Start::Afresh;
use crate::parallel::Comm;
use crate::stopwatch::{self, timed};
use serde_json::{Value, json};
use std::time::Instant;

/// A function is differenced over this fraction of the smallest cell, but over no less than this
/// fraction of the largest coordinate.
const DIFFERENCE_STEP: [f64; 2] = [1e-4, 1e-10];

pub enum Request<'a> {
    Formula(&'a str),
    Function(CallersFunction<'a>),
    Values { components: usize, values: &'a [f64], monitor: &'a str },
}

/// A [`Session`] of either dimension.
pub trait AnySession {
    /// Returns the summary, unless the user's limit on iterations was reached. Collective.
    fn adapt(&mut self, request: Request) -> Result<Option<String>>;

    /// Collective.
    fn transfer(&self, components: usize, values: &mut [f64]) -> Result<()>;

    fn points(&self) -> &[f64];
}

struct Session<const D: usize> {
    comm: Comm,
    settings: CallSettings,
    background: Background<'static, D>,
    routes: Routes,
    space: NodalSpace<D>,
    /// A point of the mesh, with as many coordinates as the caller gives.
    template: Vec<f64>,
    /// The caller's points, now and before the last move.
    points: Vec<f64>,
    earlier_points: Vec<f64>,
    history: History<D>,
}

/// Collective.
pub fn open(comm: Comm, part: &Part, settings: &str) -> Result<Box<dyn AnySession>> {
    check_each(comm, part.check())?;
    check_same(comm, "the number of coordinates", &part.width.to_string())?;
    check_same(comm, "the settings", settings)?;
    let whole = gather(comm, part)?;
    Ok(match comm.broadcast(0, whole.as_ref().map(|whole| whole.mesh.dimension())) {
        2 => Box::new(Session::<2>::new(comm, part, whole, settings)?),
        _ => Box::new(Session::<3>::new(comm, part, whole, settings)?),
    })
}

impl<const D: usize> AnySession for Session<D> {
    fn adapt(&mut self, request: Request) -> Result<Option<String>> {
        let (comm, start) = (self.comm, Instant::now());
        let described = match &request {
            Request::Formula(formula) => format!("the formula {formula}"),
            Request::Function(_) => "a function".to_owned(),
            Request::Values { components, monitor, .. } => {
                format!("values with {components} components {monitor}").trim_end().to_owned()
            }
        };
        check_same(comm, "the call", &described)?;
        let Some((adapted, record)) = self.run(request)? else { return Ok(None) };

        self.earlier_points.clone_from(&self.points);
        let moved = adapted.moved.nodes.points.as_flattened();
        self.routes.to_caller(moved, D, &mut self.points, self.template.len());
        let seconds =
            [("total", start.elapsed().as_secs_f64())].into_iter().chain(stopwatch::phases());
        let warnings = self.background.boundary.warnings.iter().chain(&adapted.warnings);
        let rest = json!({
            "status": "converged",
            "shape_iterations": record.shape_steps.len(),
            "shape_linear_iterations": record.shape_steps,
            "seconds": seconds.collect::<Value>(),
            "warnings": warnings.collect::<Vec<_>>(),
        });
        let parts =
            [json!(Effort::new(self.background.mesh(), &record)), json!(adapted.summary), rest];
        let summary: Value =
            parts.iter().flat_map(Value::as_object).flat_map(Clone::clone).collect();
        let Adapted { moved, report, .. } = adapted;
        self.history.record(moved.nodes, moved.solution.as_deref(), report.shares, report.errors);
        Ok(Some(comm.broadcast(0, Some(summary.to_string()))))
    }

    fn transfer(&self, components: usize, values: &mut [f64]) -> Result<()> {
        check_same(self.comm, "the call", &format!("a transfer of {components} components"))?;
        check_each(self.comm, self.check_values(components, values, false))?;
        let Some(moved) = self.history.points() else { return Ok(()) };
        let conservative = self.settings.without_density()?.adapt.conservative;
        let given = self.nodal(&self.earlier_points, vec![components], values);
        let carried = self.space.transfer(&given, self.background.mesh(), moved, conservative);
        self.routes.to_caller(&carried, components, values, components);
        Ok(())
    }

    fn points(&self) -> &[f64] {
        &self.points
    }
}

impl<const D: usize> Session<D> {
    /// Rank 0 has the `whole` mesh. Collective.
    fn new(comm: Comm, part: &Part, whole: Option<Whole>, settings: &str) -> Result<Self> {
        let settings = CallSettings::parse(settings, D)?;
        let config = settings.without_density()?.config;
        let (layout, raw) = (config.layout(), whole.as_ref().map(|whole| &whole.mesh));
        let background = Background::from_mesh(import_valid(comm, raw, &layout)?, &layout)?;
        let routes =
            Routes::new(background.mesh(), raw.zip(whole.as_ref().map(|whole| &whole.indices[..])));
        let space =
            NodalSpace::new(comm, whole.map(|whole| whole.mesh), &background.boundary.periods())?;
        let sample =
            routes.used().first().map(|&point| &part.points[point * part.width..][..part.width]);
        Ok(Self {
            template: comm.all_gather(sample.unwrap_or_default())[..part.width].to_vec(),
            comm,
            settings,
            background,
            routes,
            space,
            points: part.points.clone(),
            earlier_points: part.points.clone(),
            history: History::default(),
        })
    }

    /// Collective.
    fn run(&self, request: Request) -> Result<Option<(Adapted<D>, Record)>> {
        let (call, fields) = match &request {
            Request::Formula(formula) => (self.settings.with_formula(formula)?, None),
            Request::Function(_) => (self.settings.without_density()?, None),
            Request::Values { monitor, .. } => self.settings.with_monitor(monitor)?,
        };
        match (request, &call.adapt.density) {
            (Request::Function(function), _) => {
                let callback =
                    Callback::new(function, self.template.clone(), self.difference_step());
                self.move_to(&call, &Density::Function(&callback), &|| callback.check(self.comm))
            }
            (Request::Values { components, values, .. }, DensitySource::Field(settings)) => {
                check_each(
                    self.comm,
                    self.check_values(components, values, settings.monitor == Monitor::Value),
                )?;
                let fields = fields.unwrap_or(vec![components]);
                if fields.iter().fold(0, |sum: usize, &count| sum.saturating_add(count))
                    != components
                {
                    refuse!(
                        "monitor: fields is {fields:?}, but the values have {components} components"
                    );
                } else if fields.len() > 1 && settings.monitor != Monitor::Auto {
                    refuse!("only the monitor \"auto\" takes several fields");
                }
                let (field, has_features) = timed("field", || {
                    let given = self.nodal(&self.points, fields, values);
                    self.space.density(&given, &settings.monitor_options(), self.background.mesh())
                })?;
                let mut moved = self.move_to(&call, &Density::Field(field.into()), &|| Ok(()))?;
                if let Some((adapted, _)) = moved.as_mut().filter(|_| !has_features) {
                    adapted.warnings.push(NO_FEATURES.into());
                }
                Ok(moved)
            }
            (_, DensitySource::Formula(formula)) => {
                self.move_to(&call, &Density::Formula(formula.clone()), &|| Ok(()))
            }
            (_, DensitySource::Field(_)) => unreachable!("the settings were made for the request"),
        }
    }

    /// `check` fails if the caller's function has. That then explains any other failure. Collective.
    fn move_to(
        &self,
        call: &Call,
        density: &Density<D>,
        check: &dyn Fn() -> Result<()>,
    ) -> Result<Option<(Adapted<D>, Record)>> {
        let mut observer = Observer { record: Record::default(), check };
        let outcome =
            Adaptation::new(&self.background, density, call.adapt.options(), &call.config.solver())
                .and_then(|adaptation| {
                    let prediction = self.history.predict(&adaptation.goal);
                    adaptation.run(
                        prediction.map_or(Start::Transport(Afresh), Start::Predicted),
                        &mut observer,
                    )
                });
        check()?;
        match outcome? {
            Outcome::Adapted(adapted) => Ok(Some((*adapted, observer.record))),
            Outcome::BadDensity(error) => Err(error),
            Outcome::OutOfSteps | Outcome::Stopped => Ok(None),
        }
    }

    /// Collective.
    fn difference_step(&self) -> f64 {
        let mesh = self.background.mesh();
        let smallest = self.comm.range((0..mesh.cells.len()).map(|cell| mesh.width(cell)))[0];
        let farthest = mesh.bounds().as_flattened().iter().fold(0.0, |most, x| x.abs().max(most));
        (DIFFERENCE_STEP[0] * smallest).max(DIFFERENCE_STEP[1] * farthest)
    }

    /// Only one rank's copy of a shared node is used, but all are checked.
    fn check_values(&self, components: usize, values: &[f64], is_density: bool) -> Result<()> {
        let (points, length) = (self.points.len() / self.template.len(), values.len());
        if components as isize <= 0 {
            refuse!("the values have {} components; give at least one", components as isize);
        } else if points.checked_mul(components) != Some(length) {
            refuse!("there are {length} values for {points} points with {components} each");
        }
        for &point in self.routes.used() {
            let row = &values[point * components..][..components];
            let size = row.iter().map(|value| value * value).sum::<f64>().sqrt();
            let density = if components == 1 { row[0] } else { size };
            if let Some(&bad) = row.iter().find(|value| !value.is_finite()) {
                refuse!("the value at point {point} is {}; it must be finite", number(bad));
            } else if is_density && (density <= 0.0 || !size.is_normal()) {
                refuse!(
                    "the density is {} at point {point}; it must be positive everywhere, from \
                     1e-150 to 1e150. To refine where a field changes, name a monitor",
                    number(density)
                );
            }
        }
        Ok(())
    }

    /// The caller's `values` at these `points`, with the `components` of each field. Collective.
    fn nodal(&self, points: &[f64], components: Vec<usize>, values: &[f64]) -> NodalValues {
        let (mesh, columns) = (self.background.mesh(), components.iter().sum());
        let coordinates = self.routes.to_slab(mesh, points, D, self.template.len());
        NodalValues {
            coordinates,
            values: self.routes.to_slab(mesh, values, columns, columns),
            components,
        }
    }
}
