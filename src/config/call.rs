//! The settings of a call to the library: a config without the keys that name files or make a mesh.

use super::settings::{AdaptSettings, Config, Problem};
use super::{resolve, text, validate, written};
use crate::error::{Error, Result};
use serde_json::{Value, json};
use std::path::Path;
use std::sync::LazyLock;

/// Stands where a config names a file or a field, as the caller has the arrays.
const GIVEN: &str = "values";

/// Of the settings, and of a monitor.
static SCHEMAS: LazyLock<[Value; 2]> = LazyLock::new(|| {
    let mut settings = written::schema_tree();
    let forms = settings["properties"]["adapt"]["properties"]["density"]["anyOf"].take();
    let is_field = |form: &&Value| form["type"] == "object";
    let mut monitor = forms.as_array().and_then(|forms| forms.iter().find(is_field)).cloned();
    let monitor = monitor.as_mut().expect("a density may be a field");
    retain(monitor, |key| !["file", "field", "step"].contains(&key));
    monitor["properties"]["fields"] =
        json!({"type": "array", "items": {"type": "integer", "minimum": 1}});
    retain(&mut settings, |key| ["mesh", "adapt", "solver"].contains(&key));
    let sections = &mut settings["properties"];
    retain(&mut sections["mesh"], |key| ["periodic", "corner_angle"].contains(&key));
    retain(&mut sections["adapt"], |key| !["density", "start_from", "transfer"].contains(&key));
    [settings, monitor.take()]
});

/// Leaves an object's schema with some of its keys, all optional.
fn retain(form: &mut Value, is_kept: impl Fn(&str) -> bool) {
    (form["required"], form["oneOf"]) = (Value::Null, Value::Null);
    form["properties"]
        .as_object_mut()
        .into_iter()
        .for_each(|keys| keys.retain(|key, _| is_kept(key)));
}

/// Strict JSON that has passed the schema.
pub struct CallSettings {
    json: Value,
    dimension: usize,
}

/// Those of one call.
pub struct Call {
    pub config: Config,
    pub adapt: AdaptSettings,
}

impl CallSettings {
    pub fn parse(text: &str, dimension: usize) -> Result<Self> {
        let mut json = checked(text, &SCHEMAS[0])?;
        json["mesh"]["file"] = GIVEN.into();
        Ok(Self { json, dimension })
    }

    pub fn without_density(&self) -> Result<Call> {
        self.with_formula("1")
    }

    pub fn with_formula(&self, formula: &str) -> Result<Call> {
        self.with_density(formula.into())
    }

    /// Also returns the number of components of each field, if the `monitor` lists them.
    pub fn with_monitor(&self, monitor: &str) -> Result<(Call, Option<Vec<usize>>)> {
        let mut density = checked(monitor, &SCHEMAS[1]).map_err(|error| error.about("monitor"))?;
        let fields = density.as_object_mut().and_then(|keys| keys.remove("fields"));
        let fields = fields.and_then(|counts| serde_json::from_value(counts).ok());
        (density["file"], density["field"]) = (GIVEN.into(), GIVEN.into());
        Ok((self.with_density(density)?, fields))
    }

    fn with_density(&self, density: Value) -> Result<Call> {
        let mut json = self.json.clone();
        json["adapt"]["density"] = density;
        let config = resolve::config(&json, Path::new(""))?;
        config.check_dimension(self.dimension)?;
        let Problem::Adapt(adapt) = config.problem.clone() else {
            unreachable!("it has a density")
        };
        Ok(Call { config, adapt })
    }
}

/// No text leaves every key at its default.
fn checked(text: &str, schema: &Value) -> Result<Value> {
    let text = text::decode(if text.trim().is_empty() { "{}" } else { text }.as_bytes())?;
    validate::normalise(&text, &text::parse(&text)?, schema).map_err(|error| {
        let message = error.to_string();
        let unnumbered = message.strip_prefix("line 1: ").filter(|_| !text.contains('\n'));
        unnumbered.map_or(error, |message| Error::Input(message.to_owned()))
    })
}
