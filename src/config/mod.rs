//! The config file: JSON in, typed settings out.
//!
//! `text` decodes the bytes. `validate` checks each value against the schema, which is generated
//! from the types in `written`. `resolve` parses the formulas and checks what spans several keys.
//! `engine` puts the settings in the engine's terms.

mod call;
mod engine;
mod resolve;
mod settings;
#[cfg(test)]
mod tests;
mod text;
mod validate;
mod written;

pub use call::{Call, CallSettings};
pub use resolve::default_checkpoint;
pub use settings::*;
pub use text::read_bytes;

use crate::error::Result;

use std::path::Path;
use written::schema_tree;

impl Config {
    /// Reads the contents of the file at `path`, and touches no file itself.
    pub fn parse(bytes: &[u8], path: &Path) -> Result<Self> {
        let parse = || {
            let text = text::decode(bytes)?;
            let json = validate::normalise(&text, &text::parse(&text)?, &schema_tree())?;
            resolve::config(&json, path)
        };
        parse().map_err(|error| error.about(path.display()))
    }
}

/// The JSON Schema of the config file.
pub fn schema() -> String {
    format!("{:#}\n", schema_tree())
}
