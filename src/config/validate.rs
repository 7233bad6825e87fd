//! Checks a syntax tree against the config's schema, and rewrites it as strict JSON.
//!
//! A general validator knows no line numbers, suggests nothing and forgives nothing. This one
//! reads only the keywords that our own schema uses.

use super::text::line_at;
use crate::error::{Error, Result, suggestion};
use jsonc_parser::ast;
use jsonc_parser::common::Ranged;
use serde_json::{Map, Value};
use std::collections::HashMap;

/// The result has options in their usual case, whole numbers as integers, and no nulls.
pub fn normalise(text: &str, root: &ast::Value, schema: &Value) -> Result<Value> {
    Entry { text, key: String::new(), node: root }.check(schema)
}

/// A value in the file.
struct Entry<'a> {
    /// The whole file.
    text: &'a str,
    /// Such as `mesh.rectangle.cells[1]`. Empty at the root.
    key: String,
    node: &'a ast::Value<'a>,
}

impl<'a> Entry<'a> {
    fn check(&self, schema: &Value) -> Result<Value> {
        let forms = forms(schema);
        let Some(form) = forms.iter().find(|form| self.has_type_of(form)) else {
            return Err(self.wrong_type(&forms));
        };
        let checked = match self.node {
            ast::Value::Object(object) => return self.object(object, form),
            ast::Value::Array(array) if within(array.elements.len() as f64, form, &ITEM_BOUNDS) => {
                let element = |(index, node)| self.child(format!("{}[{index}]", self.key), node);
                let entries = array.elements.iter().enumerate().map(element);
                return entries.map(|entry| entry.check(&form["items"])).collect();
            }
            ast::Value::StringLit(word) if form["enum"].is_array() => {
                return self.option(&word.value, form);
            }
            ast::Value::NumberLit(word) if form["enum"].is_array() => {
                return self.option(word.value, form);
            }
            ast::Value::StringLit(name)
                if is_name(form) && name.value.contains(char::is_control) =>
            {
                return Err(
                    self.wrong("it holds a control character; remove it, and write / in paths")
                );
            }
            ast::Value::StringLit(string) => {
                let is_missing = is_name(form) && string.value.trim().is_empty();
                (!is_missing).then(|| string.value.as_ref().into())
            }
            ast::Value::NumberLit(literal) => number(literal.value, form),
            ast::Value::BooleanLit(literal) => Some(literal.value.into()),
            ast::Value::Array(_) | ast::Value::NullKeyword(_) => None,
        };
        checked.ok_or_else(|| self.wrong(&format!("it must be {}", describe(form))))
    }

    fn object(&self, object: &'a ast::Object<'a>, form: &Value) -> Result<Value> {
        let known = || form["properties"].as_object().into_iter().flat_map(Map::keys);
        let mut starts = HashMap::new();
        let mut checked = Map::new();
        for property in &object.properties {
            let (name, start) = (property.name.as_str(), property.range.start);
            let dot = if self.key.is_empty() { "" } else { "." };
            let key = format!("{}{dot}{}", self.key, excerpt(name));
            if let Some(first) = starts.insert(name, start) {
                let first = line_at(self.text.as_bytes(), first);
                let problem = format!("{key} is given twice, first on line {first}; remove one");
                return Err(self.error(start, &problem));
            }
            let schema = form["properties"].get(name).unwrap_or(&form["additionalProperties"]);
            if !schema.is_object() {
                let advice = suggestion(name, known().map(String::as_str));
                return Err(self.error(start, &format!("unknown key \"{key}\"; {advice}")));
            }
            // Scripts write null for a setting that they leave alone.
            if !matches!(property.value, ast::Value::NullKeyword(_)) {
                checked.insert(name.to_owned(), self.child(key, &property.value).check(schema)?);
            }
        }
        self.check_presence(&checked, form)?;
        Ok(checked.into())
    }

    fn check_presence(&self, object: &Map<String, Value>, form: &Value) -> Result<()> {
        let given = |name: &&Value| name.as_str().is_some_and(|name| object.contains_key(name));
        let rivals: Vec<_> = list(&form["oneOf"]).iter().map(|one| &one["required"][0]).collect();
        let chosen: Vec<_> = rivals.iter().copied().filter(given).collect();
        let problem = match (list(&form["required"]).iter().find(|name| !given(name)), chosen.len())
        {
            (Some(missing), _) => format!("lacks the key {missing}; add it"),
            (None, 0) if !rivals.is_empty() => format!("needs one of {}", join(rivals, " or ")),
            (None, 2..) => format!("has {}; keep only one", join(chosen, " and ")),
            _ => return Ok(()),
        };
        Err(self.error(self.node.start(), &format!("{} {problem}", self.subject())))
    }

    fn option(&self, word: &str, form: &Value) -> Result<Value> {
        match options(form).find(|option| option.eq_ignore_ascii_case(word.trim())) {
            Some(option) => Ok(option.into()),
            None => Err(self.wrong(&suggestion(word, options(form)))),
        }
    }

    fn has_type_of(&self, form: &Value) -> bool {
        match self.node {
            ast::Value::Object(_) => allows(form, "object"),
            ast::Value::Array(_) => allows(form, "array"),
            ast::Value::StringLit(_) => allows(form, "string"),
            ast::Value::NumberLit(_) => allows(form, "number") || allows(form, "integer"),
            ast::Value::BooleanLit(_) => allows(form, "boolean"),
            ast::Value::NullKeyword(_) => false,
        }
    }

    fn wrong_type(&self, forms: &[&Value]) -> Error {
        let is_literal = |text: &str| match forms {
            [form] if allows(form, "boolean") => text.parse::<bool>().is_ok(),
            [form] if allows(form, "number") || allows(form, "integer") => {
                text.parse::<f64>().is_ok()
            }
            _ => false,
        };
        let hint = match self.node {
            ast::Value::StringLit(string) if is_literal(&string.value) => ", without quotes",
            _ => "",
        };
        let wanted = join(forms.iter().map(|form| describe(form)), ", or ");
        self.wrong(&format!("it must be {wanted}{hint}"))
    }

    fn child(&self, key: String, node: &'a ast::Value<'a>) -> Self {
        Self { text: self.text, key, node }
    }

    fn subject(&self) -> &str {
        if self.key.is_empty() { "the config" } else { &self.key }
    }

    fn wrong(&self, fix: &str) -> Error {
        let value = excerpt(&self.text[self.node.start()..self.node.end()]);
        self.error(self.node.start(), &format!("{} is {value}; {fix}", self.subject()))
    }

    fn error(&self, offset: usize, problem: &str) -> Error {
        Error::Input(format!("line {}: {problem}", line_at(self.text.as_bytes(), offset)))
    }
}

/// A schema keyword, its wording, and its test of a value against the bound.
type Bound = (&'static str, &'static str, fn(&f64, &f64) -> bool);

const NUMBER_BOUNDS: [Bound; 3] = [
    ("minimum", "at least", f64::ge),
    ("exclusiveMinimum", "above", f64::gt),
    ("maximum", "at most", f64::le),
];
const ITEM_BOUNDS: [Bound; 2] =
    [("minItems", "at least", f64::ge), ("maxItems", "at most", f64::le)];

fn within(value: f64, form: &Value, bounds: &[Bound]) -> bool {
    bounds
        .iter()
        .all(|(key, _, holds)| form[key].as_f64().is_none_or(|bound| holds(&value, &bound)))
}

fn number(literal: &str, form: &Value) -> Option<Value> {
    let value: f64 = literal.parse().ok()?;
    if !value.is_finite() || !within(value, form, &NUMBER_BOUNDS) {
        None
    } else if value.fract() == 0.0 && value.abs() < 1e15 {
        Some((value as i64).into())
    } else {
        allows(form, "number").then(|| value.into())
    }
}

/// The alternatives that a schema allows, other than null. Each has a type of its own.
fn forms(schema: &Value) -> Vec<&Value> {
    match schema.get("type") {
        Some(name) if name == "null" => Vec::new(),
        Some(_) => vec![schema],
        None => {
            list(&schema["anyOf"]).iter().chain(list(&schema["oneOf"])).flat_map(forms).collect()
        }
    }
}

fn allows(form: &Value, type_name: &str) -> bool {
    form["type"] == type_name || list(&form["type"]).iter().any(|name| name == type_name)
}

/// The schema demands a length of the names of files and fields, and of no other text.
fn is_name(form: &Value) -> bool {
    form["minLength"] == 1
}

fn options(form: &Value) -> impl Iterator<Item = &str> {
    list(&form["enum"]).iter().filter_map(Value::as_str)
}

/// Completes "it must be ...".
fn describe(form: &Value) -> String {
    if form["enum"].is_array() {
        join(options(form).map(|option| format!("\"{option}\"")), " or ")
    } else if allows(form, "object") {
        let first_choice = list(&form["oneOf"][0]["required"]);
        let keys =
            list(&form["required"]).iter().chain(first_choice).map(|name| format!("{name}: ..."));
        let keys = join(keys, ", ");
        format!("an object {{{}}}", if keys.is_empty() { "..." } else { &keys })
    } else if allows(form, "array") {
        let count = match (form.get("minItems"), form.get("maxItems")) {
            (Some(least), Some(most)) if least != most => format!(" of {least} or {most} items"),
            (Some(count), _) => format!(" of {count} items"),
            _ => String::new(),
        };
        format!("a list [...]{count}, each item {}", describe(&form["items"]))
    } else if allows(form, "string") {
        if is_name(form) { "a name in quotes" } else { "text in quotes" }.to_owned()
    } else if allows(form, "boolean") {
        "true or false".to_owned()
    } else {
        let kind = if allows(form, "integer") { "a whole number" } else { "a finite number" };
        let bound = |(key, words, _): &Bound| Some(format!(" {words} {}", form.get(key)?));
        let bounds = join(NUMBER_BOUNDS.iter().filter_map(bound), " and");
        format!("{kind}{}{bounds}", if bounds.is_empty() { "" } else { "," })
    }
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn join(items: impl IntoIterator<Item = impl ToString>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

/// Text from the file, fit for one line of a message.
fn excerpt(text: &str) -> String {
    let words = text.split(|next: char| next.is_whitespace() || next.is_control());
    let line = join(words.filter(|word| !word.is_empty()), " ");
    if line.chars().count() > 60 { format!("{line:.57}...") } else { line }
}
