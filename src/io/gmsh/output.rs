//! Encodes numbers as text or binary, and brings all ranks' bytes to the file.

use super::provenance::Version;
use crate::parallel::Comm;
use std::io::{self, Write};

/// Rank 0 holds one such piece of another rank's bytes at a time.
const PIECE_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub struct Encoder {
    bytes: Vec<u8>,
    pub version: Version,
    pub binary: bool,
}

impl Encoder {
    pub fn new(version: Version, binary: bool) -> Self {
        Self { bytes: Vec::new(), version, binary }
    }

    /// A line that is text in binary files too.
    pub fn line(&mut self, text: impl AsRef<str>) -> &mut Self {
        self.bytes.extend(text.as_ref().as_bytes());
        self.bytes.push(b'\n');
        self
    }

    pub fn word(&mut self, word: &str) -> &mut Self {
        self.bytes.extend(word.as_bytes());
        self.bytes.push(b' ');
        self
    }

    fn raw(&mut self, bytes: &[u8]) -> &mut Self {
        self.bytes.extend(bytes);
        self
    }

    pub fn int(&mut self, value: impl Into<i32>) -> &mut Self {
        match self.binary {
            true => self.raw(&value.into().to_le_bytes()),
            false => self.word(itoa::Buffer::new().format(value.into())),
        }
    }

    /// A tag in the four bytes that format 2.2 and all fields have for it.
    pub fn short_tag(&mut self, tag: u64) -> &mut Self {
        if self.binary { self.int(tag as i32) } else { self.size(tag) }
    }

    pub fn size(&mut self, value: u64) -> &mut Self {
        match self.binary {
            true => self.raw(&value.to_le_bytes()),
            false => self.word(itoa::Buffer::new().format(value)),
        }
    }

    /// Text has the fewest digits that read back as the same number.
    pub fn floats(&mut self, values: &[f64]) -> &mut Self {
        for &value in values {
            match self.binary {
                true => self.raw(&value.to_le_bytes()),
                false => self.word(zmij::Buffer::new().format(value)),
            };
        }
        self
    }

    /// A count, and that many integers.
    pub fn ints(&mut self, values: &[i32]) -> &mut Self {
        values.iter().fold(self.size(values.len() as u64), |out, &value| out.int(value))
    }

    pub fn end_row(&mut self) {
        if !self.binary {
            self.bytes.pop();
            self.bytes.push(b'\n');
        }
    }

    /// Closes a section of numbers.
    pub fn end_section(&mut self, name: &str) {
        let start = if self.binary { "\n" } else { "" };
        self.line(format!("{start}$End{name}"));
    }
}

pub struct Output<'a> {
    comm: Comm,
    /// Rank 0 has one until it fails.
    sink: Option<&'a mut dyn Write>,
    result: io::Result<()>,
    /// Stays empty, as the pattern for each piece.
    blank: Encoder,
}

impl<'a> Output<'a> {
    pub fn new(comm: Comm, sink: Option<&'a mut dyn Write>, blank: Encoder) -> Self {
        Self { comm, sink, result: Ok(()), blank }
    }

    /// After a failure the bytes are dropped, so that the other ranks can still send theirs.
    fn put(&mut self, bytes: &[u8]) {
        if let Some(Err(error)) = self.sink.as_mut().map(|sink| sink.write_all(bytes)) {
            (self.sink, self.result) = (None, Err(error));
        }
    }

    /// Writes what rank 0 encodes.
    pub fn on_root(&mut self, encode: impl FnOnce(&mut Encoder)) {
        if self.comm.is_root() {
            let mut piece = self.blank.clone();
            encode(&mut piece);
            self.put(&piece.bytes);
        }
    }

    /// Writes every rank's rows, in rank order. Collective.
    pub fn rows<T>(&mut self, mut rows: impl Iterator<Item = T>, encode: impl Fn(&mut Encoder, T)) {
        let (comm, blank) = (self.comm, self.blank.clone());
        let pieces = std::iter::from_fn(|| {
            let mut piece = blank.clone();
            while piece.bytes.len() < PIECE_BYTES
                && let Some(row) = rows.next()
            {
                encode(&mut piece, row);
            }
            (!piece.bytes.is_empty()).then_some(piece.bytes)
        });
        if comm.is_root() {
            comm.stream_to_root(pieces, |piece| self.put(piece));
        } else {
            // Ranks that encoded only when their turn came would do so one after another.
            comm.stream_to_root(pieces.collect::<Vec<_>>().into_iter(), |_| {});
        }
    }

    pub fn finish(self) -> io::Result<()> {
        self.result.and_then(|()| self.sink.map_or(Ok(()), Write::flush))
    }
}
