//! The lines of an SU2 mesh that say something, with their places in the file.

use crate::error::{Error, Result};
use crate::io::input::{BYTE_ORDER_MARK, excerpt, parse};
use std::fmt::Display;
use std::ops::Range;

#[derive(Clone)]
pub struct Lines<'a> {
    bytes: &'a [u8],
    at: usize,
}

/// Without its comment and the space around it.
#[derive(Clone, Copy)]
pub struct Line<'a> {
    file: &'a [u8],
    pub start: usize,
    pub text: &'a [u8],
}

impl<'a> Lines<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, at: if bytes.starts_with(BYTE_ORDER_MARK) { 3 } else { 0 } }
    }

    /// Visits the rows that a `header` such as `NPOIN= 4` announces.
    pub fn rows(
        &mut self,
        header: Line,
        mut visit: impl FnMut(Line<'a>) -> Result<()>,
    ) -> Result<()> {
        let count = header.count()?;
        for found in 0..count {
            match self.next() {
                Some(row) if !row.text.contains(&b'=') => visit(row)?,
                _ => {
                    return Err(header.error(format!(
                        "only {found} of these {count} rows follow; correct the count, or save \
                         the whole mesh again"
                    )));
                }
            }
        }
        match self.clone().next() {
            Some(row) if row.text[0].is_ascii_digit() || b"+-.".contains(&row.text[0]) => {
                Err(header.error(format!("more than {count} rows follow; correct the count")))
            }
            _ => Ok(()),
        }
    }

    /// The next line, which must have this keyword, and its value.
    pub fn expect(&mut self, key: &str, after: Line) -> Result<(Line<'a>, &'a [u8])> {
        let line = self.next();
        match line.zip(line.and_then(Line::keyword)) {
            Some((line, (found, value))) if found == key => Ok((line, value)),
            _ => Err(after.error(format!("a {key}= is missing below; add it, or correct NMARK"))),
        }
    }
}

impl<'a> Iterator for Lines<'a> {
    type Item = Line<'a>;

    fn next(&mut self) -> Option<Line<'a>> {
        while let Some(rest @ [_, ..]) = self.bytes.get(self.at..) {
            let whole = &rest[..memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len())];
            let said = &whole[..memchr::memchr(b'%', whole).unwrap_or(whole.len())];
            let start = self.at + said.len() - said.trim_ascii_start().len();
            self.at += whole.len() + 1;
            if let text @ [_, ..] = said.trim_ascii() {
                return Some(Line { file: self.bytes, start, text });
            }
        }
        None
    }
}

impl<'a> Line<'a> {
    /// The two sides of `KEY= value`, the first in upper case.
    pub fn keyword(self) -> Option<(String, &'a [u8])> {
        let (key, value) = self.text.split_at(memchr::memchr(b'=', self.text)?);
        Some((excerpt(key.trim_ascii()).to_ascii_uppercase(), value[1..].trim_ascii()))
    }

    /// The first number after the keyword. Old files have a second after `NPOIN=`.
    pub fn count(self) -> Result<u32> {
        let value = self.keyword().unwrap_or_default().1;
        let first = value.split(u8::is_ascii_whitespace).next().and_then(parse);
        first.ok_or_else(|| self.error("it needs a whole number below 2^32"))
    }

    pub fn words(self) -> impl Iterator<Item = &'a [u8]> {
        words(self.text).map(|range| &self.text[range])
    }

    pub fn error(self, problem: impl Display) -> Error {
        let breaks = |byte| memchr::memchr_iter(byte, &self.file[..self.start]).count();
        let number = 1 + breaks(b'\n').max(breaks(b'\r'));
        Error::Input(format!("line {number}, \"{}\": {problem}", excerpt(self.text)))
    }
}

/// Where the words of `text` lie. A comment ends a word too.
pub fn words(text: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let (is_gap, mut end) = (|byte: &u8| byte.is_ascii_whitespace() || *byte == b'%', 0);
    std::iter::from_fn(move || {
        let start = end + text[end..].iter().position(|byte| !is_gap(byte))?;
        end = text[start..].iter().position(is_gap).map_or(text.len(), |length| start + length);
        Some(start..end)
    })
}
