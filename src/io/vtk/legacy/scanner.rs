//! The syntax of legacy files: lines of keywords, each followed by text or big-endian numbers.

use crate::error::{Error, Result};
use crate::io::input::{damaged, excerpt, parse};
use crate::io::vtk::{Number, ascii};

pub struct Scanner<'a> {
    pub rest: &'a [u8],
    pub binary: bool,
}

/// The words of a line.
pub struct Header<'a>(Vec<&'a [u8]>);

/// The numbers of an array, not yet decoded.
pub struct Block<'a> {
    bytes: &'a [u8],
    number: Number,
    binary: bool,
    pub count: usize,
}

impl Block<'_> {
    pub fn values(&self) -> Result<Vec<f64>> {
        match self.binary {
            true => Ok(self.number.decode(self.bytes, true)),
            false => ascii(self.bytes, self.number == Number::Float(4), self.count),
        }
    }
}

impl Header<'_> {
    /// In lower case, and empty past the last word.
    pub fn word(&self, index: usize) -> String {
        excerpt(self.0.get(index).unwrap_or(&&[][..])).to_ascii_lowercase()
    }

    /// With escapes such as `%20` undone.
    pub fn name(&self, index: usize) -> String {
        let (mut rest, mut name) = (self.0.get(index).copied().unwrap_or_default(), Vec::new());
        while let [first, tail @ ..] = rest {
            let digits =
                tail.get(..2).filter(|_| *first == b'%').and_then(|d| str::from_utf8(d).ok());
            let escaped = digits.and_then(|digits| u8::from_str_radix(digits, 16).ok());
            name.push(escaped.unwrap_or(*first));
            rest = &tail[if escaped.is_some() { 2 } else { 0 }..];
        }
        String::from_utf8_lossy(&name).into_owned()
    }

    pub fn count(&self, index: usize) -> Result<usize> {
        let count = self.0.get(index).and_then(|word| parse::<u32>(word));
        count.map(|count| count as usize).ok_or_else(|| self.error("lacks a count"))
    }

    /// The three numbers after the keyword.
    pub fn vector(&self) -> Result<[f64; 3]> {
        let numbers: Vec<f64> = self.0[1..].iter().map_while(|word| parse(word)).collect();
        numbers.try_into().map_err(|_| self.error("needs three numbers"))
    }

    pub fn error(&self, problem: &str) -> Error {
        damaged(format!("the line \"{}\" {problem}", excerpt(&self.0.join(&b' '))))
    }
}

impl<'a> Scanner<'a> {
    pub fn line(&mut self) -> &'a [u8] {
        let length = memchr::memchr(b'\n', self.rest).map_or(self.rest.len(), |end| end + 1);
        self.rest.split_off(..length).unwrap_or_default().trim_ascii()
    }

    /// The next line that is not blank.
    pub fn header(&mut self) -> Option<Header<'a>> {
        self.rest = self.rest.trim_ascii_start();
        let words = self.line().split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        Some(Header(words.collect())).filter(|header| !header.0.is_empty())
    }

    /// The next line, if it starts with this keyword.
    pub fn accept(&mut self, keyword: &str) -> Option<Header<'a>> {
        let start = self.rest.trim_ascii_start().get(..keyword.len())?;
        start.eq_ignore_ascii_case(keyword.as_bytes()).then(|| self.header())?
    }

    /// The array below `header`, with its metadata. Strings and bits give `None`.
    pub fn block(
        &mut self,
        header: &Header,
        kind: &str,
        [rows, components]: [usize; 2],
    ) -> Result<Option<Block<'a>>> {
        let (count, binary) = (rows.saturating_mul(components), self.binary);
        let short = || header.error("promises more than follows");
        let block = match kind {
            "string" | "utf8_string" => (0..count).try_for_each(|_| self.string()).map(|()| None),
            "bit" if binary => self.rest.split_off(..count.div_ceil(8)).map(|_| None),
            "bit" => self.words(count).map(|_| None),
            _ => {
                let number = number(kind).ok_or_else(|| header.error("has an unknown type"))?;
                let bytes = match binary {
                    true => self.rest.split_off(..count.saturating_mul(number.size())),
                    false => self.words(count),
                };
                bytes.map(|bytes| Some(Block { bytes, number, binary, count }))
            }
        };
        if self.accept("METADATA").is_some() {
            while let line @ [_, ..] = self.line() {
                // Names may be blank, which otherwise ends the metadata.
                let names = if line == b"COMPONENT_NAMES" { components } else { 0 };
                (0..names.min(self.rest.len())).for_each(|_| _ = self.line());
            }
        }
        block.ok_or_else(short)
    }

    /// Like [`Scanner::block`], for the arrays that must be numbers.
    pub fn values(&mut self, header: &Header, kind: &str, shape: [usize; 2]) -> Result<Vec<f64>> {
        self.block(header, kind, shape)?.ok_or_else(|| header.error("needs numbers"))?.values()
    }

    fn words(&mut self, count: usize) -> Option<&'a [u8]> {
        let all = self.rest;
        for _ in 0..count {
            let word = Some(self.rest.trim_ascii_start()).filter(|rest| !rest.is_empty())?;
            self.rest =
                &word[word.iter().position(u8::is_ascii_whitespace).unwrap_or(word.len())..];
        }
        Some(&all[..all.len() - self.rest.len()])
    }

    /// Passes over one. In binary, its first two bits tell the width of its length.
    fn string(&mut self) -> Option<()> {
        let first = *self.rest.first()?;
        if !self.binary {
            self.line();
            return Some(());
        }
        let width = self.rest.split_off(..8 >> (first >> 6))?;
        let push = |length: usize, &byte: &u8| length << 8 | usize::from(byte);
        self.rest.split_off(..width[1..].iter().fold(usize::from(first & 63), push)).map(drop)
    }
}

fn number(kind: &str) -> Option<Number> {
    Some(match kind {
        "char" | "signed_char" => Number::Signed(1),
        "unsigned_char" => Number::Unsigned(1),
        "short" => Number::Signed(2),
        "unsigned_short" => Number::Unsigned(2),
        "int" | "vtkidtype" => Number::Signed(4),
        "unsigned_int" => Number::Unsigned(4),
        "long" => Number::Signed(8),
        "unsigned_long" => Number::Unsigned(8),
        "float" => Number::Float(4),
        "double" => Number::Float(8),
        _ => Number::named(kind.strip_prefix("vtktype")?).ok()?,
    })
}
