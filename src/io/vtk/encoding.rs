//! The numbers of one VTU array: text, base64 or raw bytes, with or without zlib.

use super::MAX_COMPRESSION;
use crate::error::{Error, Result, refuse};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use std::io::Read;

/// What the `VTKFile` element says about all binary arrays.
#[derive(Default)]
pub struct Encoding {
    pub big_endian: bool,
    pub wide_headers: bool,
    pub compressor: String,
}

/// The rest of the file from the start of a binary array.
pub struct Stream<'a> {
    rest: &'a [u8],
    base64: bool,
    /// Decoded, but not yet taken.
    spare: Vec<u8>,
}

fn damaged(what: impl std::fmt::Display) -> Error {
    Error::Input(format!("{what}; the file is damaged or cut short, so write it again"))
}

impl<'a> Stream<'a> {
    pub fn new(rest: &'a [u8], base64: bool) -> Self {
        Self { rest, base64, spare: Vec::new() }
    }

    pub fn remaining(&self) -> usize {
        self.rest.len()
    }

    /// Writers encode a header with its data or apart from it, so base64 is decoded only as far
    /// as each step needs.
    fn take(&mut self, count: usize) -> Result<Vec<u8>> {
        let short = || damaged(format!("{count} bytes are promised but missing"));
        if !self.base64 {
            return Ok(self.rest.split_off(..count).ok_or_else(short)?.to_vec());
        }
        let letters = count.saturating_sub(self.spare.len()).div_ceil(3).saturating_mul(4);
        let mut text = Vec::new();
        while text.len() < letters {
            let part = self.rest.split_off(..letters - text.len()).ok_or_else(short)?;
            text.extend(part.iter().filter(|byte| !byte.is_ascii_whitespace()));
        }
        let mut bytes = std::mem::take(&mut self.spare);
        STANDARD.decode_vec(text, &mut bytes).map_err(|_| damaged("its base64 is not valid"))?;
        if bytes.len() < count {
            return Err(short());
        }
        self.spare = bytes.split_off(count);
        Ok(bytes)
    }
}

impl Encoding {
    /// `count` numbers of the VTK type `kind`.
    pub fn binary(&self, stream: &mut Stream, kind: &str, count: usize) -> Result<Vec<f64>> {
        macro_rules! numbers {
            ($type:ty) => {{
                let bytes = self.bytes(stream, count.saturating_mul(size_of::<$type>()))?;
                let read =
                    if self.big_endian { <$type>::from_be_bytes } else { <$type>::from_le_bytes };
                bytes.as_chunks().0.iter().map(|&chunk| read(chunk) as f64).collect()
            }};
        }
        Ok(match kind {
            "Int8" => numbers!(i8),
            "UInt8" => numbers!(u8),
            "Int16" => numbers!(i16),
            "UInt16" => numbers!(u16),
            "Int32" => numbers!(i32),
            "UInt32" => numbers!(u32),
            "Int64" => numbers!(i64),
            "UInt64" => numbers!(u64),
            "Float32" => numbers!(f32),
            "Float64" => numbers!(f64),
            _ => refuse!("its type is \"{kind}\"; write it as integers or floats"),
        })
    }

    fn header(&self, stream: &mut Stream, words: usize) -> Result<Vec<usize>> {
        let size = if self.wide_headers { 8 } else { 4 };
        let push = |word: usize, &byte: &u8| word << 8 | usize::from(byte);
        let read = |bytes: &[u8]| match self.big_endian {
            true => bytes.iter().fold(0, push),
            false => bytes.iter().rev().fold(0, push),
        };
        Ok(stream.take(words.saturating_mul(size))?.chunks(size).map(read).collect())
    }

    fn bytes(&self, stream: &mut Stream, expected: usize) -> Result<Vec<u8>> {
        let mismatch = |found| damaged(format!("it has {found} bytes where {expected} are needed"));
        match self.compressor.as_str() {
            "" => match self.header(stream, 1)?[0] {
                found if found < expected => Err(mismatch(found)),
                _ => stream.take(expected),
            },
            "vtkZLibDataCompressor" => {
                let blocks = self.header(stream, 3)?[0];
                let sizes = self.header(stream, blocks)?;
                let packed = stream.take(sizes.iter().fold(0, |sum, &s| s.saturating_add(sum)))?;
                if expected / MAX_COMPRESSION > packed.len() {
                    return Err(mismatch(packed.len()));
                }
                let (mut bytes, mut start) = (Vec::new(), 0);
                for size in sizes {
                    let block = flate2::bufread::ZlibDecoder::new(&packed[start..start + size]);
                    let mut block = block.take((expected + 1 - bytes.len()) as u64);
                    block.read_to_end(&mut bytes).map_err(damaged)?;
                    start += size;
                }
                if bytes.len() < expected {
                    return Err(mismatch(bytes.len()));
                }
                bytes.truncate(expected);
                Ok(bytes)
            }
            other => refuse!(
                "it is compressed with {other}, which is not read; save the file with the ZLib \
                 compressor or with none"
            ),
        }
    }
}

/// `count` numbers of the VTK type `kind`, written as text.
pub fn ascii(text: &str, kind: &str, count: usize) -> Result<Vec<f64>> {
    let parse = |word: &str| match word.parse::<f64>() {
        Ok(value) if kind == "Float32" => Ok(f64::from(value as f32)),
        Ok(value) => Ok(value),
        Err(_) => Err(damaged(format!("\"{word:.40}\" is not a number"))),
    };
    let values: Vec<f64> =
        text.split_ascii_whitespace().take(count).map(parse).collect::<Result<_>>()?;
    if values.len() < count {
        return Err(damaged(format!("it has {} numbers where {count} are needed", values.len())));
    }
    Ok(values)
}
