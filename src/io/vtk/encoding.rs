//! The numbers of one VTU array: text, base64 or raw bytes, plain or compressed.

use crate::error::{Result, refuse};
use crate::io::input::{damaged, excerpt, parse};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use std::io::{self, Read};

/// An LZMA block names the size of its dictionary. VTK's highest level needs 65 MiB.
const MAX_LZMA_MEMORY: u64 = 1 << 27;

/// How one number is stored, with its size in bytes.
#[derive(Clone, Copy, PartialEq)]
pub enum Number {
    Signed(usize),
    Unsigned(usize),
    Float(usize),
}

impl Number {
    /// From a name such as `UInt8` or `Float64`, in any letter case.
    pub fn named(name: &str) -> Result<Self> {
        let lower = name.to_ascii_lowercase();
        let (family, bits) = lower.split_at(lower.find(char::is_numeric).unwrap_or(0));
        Ok(match (family, bits.parse::<usize>()) {
            ("int", Ok(bits @ (8 | 16 | 32 | 64))) => Self::Signed(bits / 8),
            ("uint", Ok(bits @ (8 | 16 | 32 | 64))) => Self::Unsigned(bits / 8),
            ("float", Ok(bits @ (32 | 64))) => Self::Float(bits / 8),
            _ => refuse!("its type is \"{name:.40}\"; write it as integers or floats"),
        })
    }

    pub fn size(self) -> usize {
        let (Self::Signed(size) | Self::Unsigned(size) | Self::Float(size)) = self;
        size
    }

    pub fn decode(self, bytes: &[u8], big_endian: bool) -> Vec<f64> {
        macro_rules! numbers {
            ($type:ty) => {{
                let read = if big_endian { <$type>::from_be_bytes } else { <$type>::from_le_bytes };
                bytes.as_chunks().0.iter().map(|&chunk| read(chunk) as f64).collect()
            }};
        }
        match self {
            Self::Signed(1) => numbers!(i8),
            Self::Signed(2) => numbers!(i16),
            Self::Signed(4) => numbers!(i32),
            Self::Signed(_) => numbers!(i64),
            Self::Unsigned(1) => numbers!(u8),
            Self::Unsigned(2) => numbers!(u16),
            Self::Unsigned(4) => numbers!(u32),
            Self::Unsigned(_) => numbers!(u64),
            Self::Float(4) => numbers!(f32),
            Self::Float(_) => numbers!(f64),
        }
    }
}

/// What the `VTKFile` element says about all binary arrays.
#[derive(Default)]
pub struct Encoding {
    pub big_endian: bool,
    pub wide_headers: bool,
    pub compressor: String,
    /// How many more bytes may be unpacked.
    pub allowance: usize,
}

/// The rest of the file from the start of a binary array.
pub struct Stream<'a> {
    rest: &'a [u8],
    base64: bool,
    /// Decoded, but not yet taken.
    spare: Vec<u8>,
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
    pub fn binary(&mut self, stream: &mut Stream, kind: &str, count: usize) -> Result<Vec<f64>> {
        let number = Number::named(kind)?;
        let bytes = self.bytes(stream, count.saturating_mul(number.size()))?;
        Ok(number.decode(&bytes, self.big_endian))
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

    fn bytes(&mut self, stream: &mut Stream, expected: usize) -> Result<Vec<u8>> {
        let mismatch = |found| damaged(format!("it has {found} bytes where {expected} are needed"));
        let unpack: Unpack = match self.compressor.as_str() {
            "" => {
                return match self.header(stream, 1)?[0] {
                    found if found < expected => Err(mismatch(found)),
                    _ => stream.take(expected),
                };
            }
            "vtkZLibDataCompressor" => zlib,
            "vtkLZ4DataCompressor" => lz4,
            "vtkLZMADataCompressor" => lzma,
            other => refuse!(
                "it is compressed with {other:.40}, which is not read; save the file with ZLib, \
                 LZ4, LZMA or no compressor"
            ),
        };
        let [blocks, block_size, _] = self.header(stream, 3)?[..] else { unreachable!() };
        let sizes = self.header(stream, blocks)?;
        let packed = stream.take(sizes.iter().fold(0, |sum, &s| s.saturating_add(sum)))?;
        self.allowance = self.allowance.checked_sub(expected).ok_or(mismatch(packed.len()))?;
        let (mut bytes, mut start) = (Vec::new(), 0);
        for size in sizes {
            let missing = expected.saturating_sub(bytes.len());
            if missing > 0 {
                unpack(&packed[start..start + size], missing, block_size, &mut bytes)
                    .map_err(damaged)?;
            }
            start += size;
        }
        if bytes.len() < expected {
            return Err(mismatch(bytes.len()));
        }
        bytes.truncate(expected);
        Ok(bytes)
    }
}

/// Appends a block to the bytes so far, given how many are missing and the stated size of a block.
type Unpack = fn(&[u8], usize, usize, &mut Vec<u8>) -> io::Result<()>;

fn zlib(block: &[u8], missing: usize, _: usize, bytes: &mut Vec<u8>) -> io::Result<()> {
    // One byte more takes the decoder on to its checksum.
    flate2::bufread::ZlibDecoder::new(block).take(missing as u64 + 1).read_to_end(bytes).map(drop)
}

fn lzma(block: &[u8], missing: usize, _: usize, bytes: &mut Vec<u8>) -> io::Result<()> {
    let stream = liblzma::stream::Stream::new_stream_decoder(MAX_LZMA_MEMORY, 0)?;
    let decoder = liblzma::bufread::XzDecoder::new_stream(block, stream);
    decoder.take(missing as u64 + 1).read_to_end(bytes).map(drop)
}

fn lz4(block: &[u8], _: usize, block_size: usize, bytes: &mut Vec<u8>) -> io::Result<()> {
    // LZ4 packs at most 255 bytes into one.
    let start = bytes.len();
    bytes.resize(start + block_size.min(255 * block.len()), 0);
    let unpacked = lz4_flex::block::decompress_into(block, &mut bytes[start..]);
    bytes.truncate(start + unpacked.map_err(|error| io::Error::other(error.to_string()))?);
    Ok(())
}

/// `count` numbers written as text. Those in `single` precision are rounded to it.
pub fn ascii(text: &[u8], single: bool, count: usize) -> Result<Vec<f64>> {
    let number = |word: &[u8]| match parse::<f64>(word) {
        Some(value) if single => Ok(f64::from(value as f32)),
        Some(value) => Ok(value),
        None => Err(damaged(format!("\"{}\" is not a number", excerpt(word)))),
    };
    let words = text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    let values: Vec<f64> = words.take(count).map(number).collect::<Result<_>>()?;
    if values.len() < count {
        return Err(damaged(format!("it has {} numbers where {count} are needed", values.len())));
    }
    Ok(values)
}
