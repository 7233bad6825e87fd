//! From a file, as any editor saves it, to a syntax tree.

use crate::error::{Error, Result, refuse};
use jsonc_parser::errors::{ParseError, ParseErrorKind};
use jsonc_parser::{CollectOptions, ParseOptions, ast, parse_to_ast};
use std::fs::File;
use std::io::Read;
use std::path::Path;

pub const MAX_BYTES: usize = 1 << 20;

/// The contents of a config file. One that is too large is refused without being read whole.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|cause| {
            Error::reading(&cause, format!("cannot read the config: {cause}; check the path"))
        })
        .and_then(|_| check_size(&bytes))
        .map_err(|error| error.about(path.display()))?;
    Ok(bytes)
}

fn check_size(bytes: &[u8]) -> Result<()> {
    if bytes.len() > MAX_BYTES {
        refuse!("the file is over the limit of 1 MiB for a config; give the JSON file, not a mesh");
    }
    Ok(())
}

/// The text, without a byte-order mark and with `\n` between lines.
pub fn decode(bytes: &[u8]) -> Result<String> {
    check_size(bytes)?;
    // JSON starts with an ASCII character, so zero bytes give away an encoding that has no mark.
    let text = match bytes {
        [0, 0, ..] | [_, _, 0, 0, ..] => refuse!("the file is UTF-32 or binary; save it as UTF-8"),
        [0xff, 0xfe, ..] | [_, 0, ..] => decode_utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, ..] => decode_utf16(bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).or_else(|cause| {
            let offset = cause.utf8_error().valid_up_to();
            let (line, byte) = (line_at(bytes, offset), bytes[offset]);
            refuse!("line {line}: the byte {byte:#04x} is not UTF-8; save the file as UTF-8")
        })?,
    };
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String> {
    let (pairs, odd_byte) = bytes.as_chunks();
    match char::decode_utf16(pairs.iter().copied().map(unit)).collect() {
        Ok(text) if odd_byte.is_empty() => Ok(text),
        _ => refuse!("the file starts like UTF-16 but is damaged; save it as UTF-8"),
    }
}

/// The line, counted from 1, that holds the byte at `offset`.
pub fn line_at(bytes: &[u8], offset: usize) -> usize {
    1 + bytes.iter().take(offset).filter(|&&byte| byte == b'\n').count()
}

/// Allows the liberties with JSON that have one meaning. The parser bounds its own recursion.
pub fn parse(text: &str) -> Result<ast::Value<'_>> {
    let options = ParseOptions {
        allow_missing_commas: false,
        allow_hexadecimal_numbers: false,
        // These would silently drop the backslashes of a Windows path.
        allow_extended_string_escapes: false,
        ..ParseOptions::default()
    };
    match parse_to_ast(text, &CollectOptions::default(), &options).map(|parsed| parsed.value) {
        Ok(Some(value)) => Ok(value),
        Ok(None) => refuse!("the file is empty; it needs \"mesh\", and \"adapt\" or \"dirichlet\""),
        Err(cause) => Err(syntax_error(text, &cause)),
    }
}

fn syntax_error(text: &str, cause: &ParseError) -> Error {
    let (line, column) = (cause.line_display(), cause.column_display());
    let rest = text.get(cause.range().start..).unwrap_or_default();
    let found: String = rest.chars().take_while(|next| !next.is_control()).take(30).collect();
    let fix = match cause.kind() {
        ParseErrorKind::NestingDepthExceeded => "no setting is more than five levels deep",
        ParseErrorKind::ExpectedComma => "add one",
        ParseErrorKind::String(_) => "close each text with \", and write / in paths",
        _ if found.starts_with(['“', '”', '„', '‘', '’']) => "use straight quotes",
        _ if found.starts_with('#') => "start comments with //",
        ParseErrorKind::UnexpectedWord => {
            "put text in quotes, and write true and false in lower case"
        }
        _ => "check the JSON's brackets, quotes and commas",
    };
    let problem = cause.kind().to_string().to_lowercase();
    let near = if found.is_empty() { found } else { format!(" at `{found}`") };
    Error::Input(format!("line {line}, column {column}: {problem}{near}; {fix}"))
}
