//! Reads the numbers of a file, whether they are text or binary.

use crate::error::{Error, Result};
use std::str::FromStr;

#[derive(Clone, Copy)]
pub struct Binary {
    pub big_endian: bool,
    /// The bytes in a count or tag: 4 or 8.
    pub size_width: usize,
}

pub struct Cursor<'a> {
    bytes: &'a [u8],
    at: usize,
    /// The name of the section being read, without its `$`.
    section: &'a [u8],
    /// How the next numbers are stored. Binary files have stretches of text too.
    pub binary: Option<Binary>,
}

impl<'a> Cursor<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        Self { bytes, at: 0, section: b"", binary: None }
    }

    /// An error for a file that breaks the format here.
    pub fn damaged(&self, problem: impl std::fmt::Display) -> Error {
        let place = match self.binary {
            Some(_) => format!("byte {}", self.at),
            None => {
                format!("line {}", memchr::memchr_iter(b'\n', &self.bytes[..self.at]).count() + 1)
            }
        };
        Error::Input(format!(
            "{place}, in ${}: {problem}; the file is damaged or cut short, so save it again",
            excerpt(self.section)
        ))
    }

    fn rest(&self) -> &'a [u8] {
        &self.bytes[self.at..]
    }

    /// The rest of the current line, trimmed.
    pub fn line(&mut self) -> &'a [u8] {
        let rest = self.rest();
        let length = memchr::memchr(b'\n', rest).map_or(rest.len(), |end| end + 1);
        self.at += length;
        rest[..length].trim_ascii()
    }

    fn skip_space(&mut self) {
        self.at = self.bytes.len() - self.rest().trim_ascii_start().len();
    }

    pub fn word(&mut self) -> &'a [u8] {
        self.skip_space();
        let rest = self.rest();
        let length = rest.iter().position(u8::is_ascii_whitespace).unwrap_or(rest.len());
        self.at += length;
        &rest[..length]
    }

    /// Steps over `word` if it comes next.
    pub fn accept(&mut self, word: &str) -> bool {
        self.skip_space();
        let found = self.rest().starts_with(word.as_bytes());
        self.at += if found { word.len() } else { 0 };
        found
    }

    /// A name that fills the rest of the line, without its quotes.
    pub fn name(&mut self) -> String {
        let line = String::from_utf8_lossy(self.line());
        plain(line.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(&line))
    }

    /// Enters the next section, as text, and returns its name.
    pub fn next_section(&mut self) -> Option<&'a [u8]> {
        self.binary = None;
        while !self.rest().is_empty() {
            if let Some(name) = self.line().strip_prefix(b"$")
                && !name.starts_with(b"End")
            {
                self.section = name;
                return Some(name);
            }
        }
        None
    }

    pub fn is_at_section_mark(&self) -> bool {
        self.rest().trim_ascii_start().starts_with(b"$")
    }

    pub fn end_section(&mut self) -> Result<()> {
        match self.word() {
            word if word.strip_prefix(b"$End") == Some(self.section) => Ok(()),
            word => Err(self.unexpected(word, "the end of the section")),
        }
    }

    pub fn skip_section(&mut self) -> Result<()> {
        let end = [b"$End", self.section].concat();
        let found = memchr::memmem::find(self.rest(), &end);
        self.at += found.ok_or_else(|| self.damaged("the section never ends"))? + end.len();
        Ok(())
    }

    /// Goes on from a line of text to the data below it, which a binary file does not space out.
    pub fn begin_data(&mut self, binary: Option<Binary>) {
        if binary.is_some() {
            self.line();
        }
        self.binary = binary;
    }

    fn unexpected(&self, word: &[u8], expected: &str) -> Error {
        match word {
            [] => self.damaged(format!("expected {expected}, but the file ends")),
            _ => self.damaged(format!("expected {expected}, found \"{}\"", excerpt(word))),
        }
    }

    fn text<T: FromStr>(&mut self, expected: &str) -> Result<T> {
        let word = self.word();
        let value = str::from_utf8(word).ok().and_then(|word| word.parse().ok());
        value.ok_or_else(|| self.unexpected(word, expected))
    }

    fn bits(&mut self, width: usize, binary: Binary) -> Result<u64> {
        let bytes = self.rest().get(..width).ok_or_else(|| self.unexpected(b"", "a number"))?;
        self.at += width;
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        Ok(match binary.big_endian {
            true => bytes.iter().fold(0, append),
            false => bytes.iter().rfold(0, append),
        })
    }

    pub fn int(&mut self) -> Result<i32> {
        match self.binary {
            Some(binary) => Ok(self.bits(4, binary)? as i32),
            None => self.text("an integer"),
        }
    }

    pub fn size(&mut self) -> Result<u64> {
        match self.binary {
            Some(binary) => self.bits(binary.size_width, binary),
            None => self.text("a count or tag"),
        }
    }

    pub fn float(&mut self) -> Result<f64> {
        match self.binary {
            Some(binary) => Ok(f64::from_bits(self.bits(8, binary)?)),
            None => self.text("a number"),
        }
    }

    pub fn floats<const N: usize>(&mut self) -> Result<[f64; N]> {
        let mut values = [0.0; N];
        for value in &mut values {
            *value = self.float()?;
        }
        Ok(values)
    }

    pub fn dimension(&mut self) -> Result<u8> {
        match self.int()? {
            dimension @ 0..=3 => Ok(dimension as u8),
            other => Err(self.damaged(format!("{other} is not a dimension"))),
        }
    }

    /// A number of entries, which the rest of the file must have room for.
    pub fn count(&mut self) -> Result<usize> {
        let (count, left) = (self.size()?, self.rest().len());
        if count > left as u64 / 2 {
            return Err(
                self.damaged(format!("{count} entries cannot fit in the {left} bytes left"))
            );
        }
        Ok(count as usize)
    }

    /// A count, and that many items.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.count()?).map(|_| item(self)).collect()
    }
}

/// A name without the characters that would break out of its quotes or its line.
pub fn plain(name: &str) -> String {
    name.replace(|c: char| c.is_control() || c == '"', "_")
}

/// The start of some bytes of the file, fit for a message.
pub fn excerpt(bytes: &[u8]) -> String {
    plain(&String::from_utf8_lossy(&bytes[..bytes.len().min(40)]))
}
