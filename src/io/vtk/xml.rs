//! VTU files. One pass finds the arrays, and only those that are needed are decoded.

use super::assembly::Assembly;
use super::encoding::{Encoding, Stream, ascii};
use super::piece::{GHOSTS, Piece, whole};
use crate::error::{Error, Result, refuse};
use crate::field::Array;
use crate::io::input::{BYTE_ORDER_MARK, MAX_COMPRESSION, check_narrow};
use crate::io::request::{Request, Step};
use crate::io::xml::invalid;
use quick_xml::XmlVersion;
use quick_xml::events::{BytesStart, Event};
use std::borrow::Cow;

/// Adds the VTU file with these bytes to the `assembly`.
pub fn read_vtu(bytes: &[u8], request: &Request, assembly: &mut Assembly) -> Result<Step> {
    let (pieces, mut decoder) = outline(bytes)?;
    let latest = pieces.iter().flat_map(|piece| &piece.arrays).flat_map(|array| &array.steps).max();
    let latest = latest.map_or(0, |&step| step as usize);
    let step = request.step_of(decoder.times.len().max(latest + 1))?;
    // Without appended data, VTK writes all pieces again for each step, and marks each as step 0.
    let pieces = match latest == 0 && pieces.len().is_multiple_of(step.count) {
        true => &pieces[pieces.len() / step.count * step.index..][..pieces.len() / step.count],
        false => &pieces[..],
    };
    let request = Request { is_part: request.is_part || pieces.len() > 1, ..*request };
    for piece in pieces.iter().filter(|piece| piece.cells > 0) {
        assembly.add(decoder.piece(piece, &request, step.index as u32)?)?;
    }
    Ok(Step { time: decoder.times.get(step.index).copied(), ..step })
}

struct PieceTag<'a> {
    points: usize,
    cells: usize,
    arrays: Vec<ArrayTag<'a>>,
}

struct ArrayTag<'a> {
    /// The name of the enclosing element.
    section: &'static str,
    name: String,
    kind: String,
    format: String,
    components: String,
    offset: String,
    /// The time steps that it belongs to, if the file has any.
    steps: Vec<u32>,
    text: Cow<'a, str>,
}

const SECTIONS: [&str; 4] = ["Points", "Cells", "PointData", "CellData"];

/// Reads the XML as far as the appended data, which are not XML.
fn outline(bytes: &[u8]) -> Result<(Vec<PieceTag<'_>>, Decoder<'_>)> {
    check_narrow(bytes)?;
    let bytes = bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes);
    let mut reader = quick_xml::Reader::from_reader(bytes);
    let mut decoder = Decoder { allowance: 2 * bytes.len(), ..Decoder::default() };
    let (mut pieces, mut section) = (Vec::<PieceTag>::new(), None);
    let (mut depth, mut array_depth, mut is_vtu) = (0usize, None, false);
    loop {
        let event = match reader.read_event() {
            Ok(Event::Eof) | Err(_) if !is_vtu => refuse!(
                "is not a VTU, PVTU, PVD, VTKHDF, legacy VTK, XDMF, Gmsh or SU2 CSV file; convert \
                 it with `meshio convert FILE field.vtu`, \
                 or save it from ParaView as .vtu"
            ),
            Ok(Event::Eof) if depth > 0 => refuse!("is cut short; write it again"),
            Ok(event) => event,
            Err(error) => return Err(invalid(&error, reader.error_position())),
        };
        match &event {
            Event::Start(tag) | Event::Empty(tag) => {
                let opens = matches!(event, Event::Start(_));
                depth += usize::from(opens);
                let count =
                    |key| whole(attribute(tag, key).trim().parse().unwrap_or(f64::NAN), key);
                match tag.name().as_ref() {
                    "VTKFile" => {
                        (decoder.encoding, is_vtu) = (file_encoding(tag, bytes.len())?, true)
                    }
                    _ if !is_vtu => {}
                    "UnstructuredGrid" => decoder.times = list(tag, "TimeValues"),
                    "Piece" => {
                        let (points, cells) = (count("NumberOfPoints")?, count("NumberOfCells")?);
                        pieces.push(PieceTag { points, cells, arrays: Vec::new() });
                    }
                    "DataArray" => {
                        if let (Some(piece), Some(section)) = (pieces.last_mut(), section) {
                            piece.arrays.push(ArrayTag::new(tag, section));
                            array_depth = opens.then_some(depth);
                        }
                    }
                    "AppendedData" => {
                        let rest = bytes[reader.buffer_position() as usize..].trim_ascii_start();
                        decoder.appended = rest.strip_prefix(b"_").unwrap_or_default();
                        decoder.appended_base64 = attribute(tag, "encoding") != "raw";
                        break;
                    }
                    name if opens => {
                        section = SECTIONS.into_iter().find(|&s| s == name).or(section)
                    }
                    _ => {}
                }
            }
            Event::End(tag) => {
                array_depth = array_depth.filter(|&open| open != depth);
                section = section.filter(|&open| open != tag.name().as_ref());
                depth = depth.saturating_sub(1);
            }
            Event::Text(text) if array_depth == Some(depth) && !text.trim_ascii().is_empty() => {
                if let Some(array) = pieces.last_mut().and_then(|piece| piece.arrays.last_mut()) {
                    if array.text.is_empty() {
                        array.text = text.clone().into_inner();
                    } else {
                        array.text.to_mut().push_str(text);
                    }
                }
            }
            Event::Eof => break,
            _ => {}
        }
    }
    Ok((pieces, decoder))
}

/// Empty if it is absent.
fn attribute(tag: &BytesStart, key: &str) -> String {
    let found = tag.try_get_attribute(key).ok().flatten();
    let value = found.and_then(|found| found.normalized_value(XmlVersion::Implicit1_0).ok());
    value.unwrap_or_default().into_owned()
}

fn list<T: std::str::FromStr>(tag: &BytesStart, key: &str) -> Vec<T> {
    attribute(tag, key).split_ascii_whitespace().map_while(|word| word.parse().ok()).collect()
}

fn file_encoding(tag: &BytesStart, file_size: usize) -> Result<Encoding> {
    let kind = attribute(tag, "type");
    if kind != "UnstructuredGrid" {
        refuse!(
            "is a VTK \"{kind:.40}\", not an UnstructuredGrid; open it in ParaView, apply Merge \
             Blocks or Append Datasets, and save it as .vtu"
        );
    }
    Ok(Encoding {
        big_endian: attribute(tag, "byte_order") == "BigEndian",
        wide_headers: attribute(tag, "header_type") == "UInt64",
        compressor: attribute(tag, "compressor"),
        allowance: MAX_COMPRESSION * file_size,
    })
}

impl ArrayTag<'_> {
    fn new(tag: &BytesStart, section: &'static str) -> Self {
        let [name, kind, format, components, offset] =
            ["Name", "type", "format", "NumberOfComponents", "offset"].map(|k| attribute(tag, k));
        let steps = list(tag, "TimeStep");
        Self { section, name, kind, format, components, offset, steps, text: Cow::Borrowed("") }
    }

    fn components(&self) -> Result<usize> {
        match self.components.trim() {
            "" => Ok(1),
            text => match text.parse::<u16>() {
                Ok(count @ 1..) => Ok(count.into()),
                _ => refuse!(
                    "the array \"{}\" has \"{text:.40}\" components; it needs from 1 to 65535",
                    self.name
                ),
            },
        }
    }
}

#[derive(Default)]
struct Decoder<'a> {
    encoding: Encoding,
    times: Vec<f64>,
    appended: &'a [u8],
    appended_base64: bool,
    /// How many more appended bytes may be read. Pieces that all point at the same bytes could
    /// otherwise fill the memory from a small file.
    allowance: usize,
}

impl Decoder<'_> {
    fn piece(&mut self, piece: &PieceTag, request: &Request, step: u32) -> Result<Piece> {
        let section = |name: &'static str| piece.arrays.iter().filter(move |a| a.section == name);
        let find = |within, name: &str| -> Result<&ArrayTag> {
            // The array of points goes by any name.
            let named = section(within).filter(|array| array.name == name || within == "Points");
            // An array holds until a later step replaces it.
            let age = |array: &ArrayTag| match array.steps[..] {
                [] => Some(u32::MAX),
                _ => array.steps.iter().filter_map(|&own| step.checked_sub(own)).min(),
            };
            let aged = named.filter_map(|array| Some((age(array)?, array)));
            let found = aged.min_by_key(|found| found.0).map(|found| found.1);
            found.ok_or_else(|| Error::Input(format!("a piece has no {name}; write it again")))
        };
        let names = |within| section(within).map(|array| array.name.as_str()).collect::<Vec<_>>();
        let mut arrays = Vec::new();
        for (name, on_cells) in request.choose(&names("PointData"), &names("CellData"))? {
            let (tag, rows) = match on_cells {
                true => (find("CellData", &name)?, piece.cells),
                false => (find("PointData", &name)?, piece.points),
            };
            let components = tag.components()?;
            let values = self.numbers(tag, rows * components)?;
            arrays.push(Array { name, components, on_cells, values });
        }
        let points = find("Points", "points")?;
        let points = match points.components()? {
            2 => {
                let flat = self.numbers(points, 2 * piece.points)?;
                flat.chunks(2).flat_map(|point| [point[0], point[1], 0.0]).collect()
            }
            _ => self.numbers(points, 3 * piece.points)?,
        };
        let ends = self.numbers(find("Cells", "offsets")?, piece.cells)?;
        let entries = whole(ends[piece.cells - 1], "the last cell offset")?;
        Ok(Piece {
            points,
            connectivity: self.numbers(find("Cells", "connectivity")?, entries)?,
            ends,
            types: self.numbers(find("Cells", "types")?, piece.cells)?,
            ghosts: match find("CellData", GHOSTS) {
                Ok(ghosts) if request.is_part => self.numbers(ghosts, piece.cells)?,
                _ => Vec::new(),
            },
            arrays,
        })
    }

    fn numbers(&mut self, tag: &ArrayTag, count: usize) -> Result<Vec<f64>> {
        let name = if tag.name.is_empty() { tag.section } else { &tag.name };
        self.decode(tag, count).map_err(|error| error.about(format!("the array \"{name}\"")))
    }

    fn decode(&mut self, tag: &ArrayTag, count: usize) -> Result<Vec<f64>> {
        match tag.format.as_str() {
            "ascii" | "" => ascii(tag.text.as_bytes(), tag.kind == "Float32", count),
            "binary" => {
                self.encoding.binary(&mut Stream::new(tag.text.as_bytes(), true), &tag.kind, count)
            }
            "appended" => {
                let offset = tag.offset.trim();
                let Some(rest) = offset.parse().ok().and_then(|start| self.appended.get(start..))
                else {
                    refuse!("its offset \"{offset:.40}\" is not in the file; write the file again");
                };
                let mut stream = Stream::new(rest, self.appended_base64);
                let values = self.encoding.binary(&mut stream, &tag.kind, count)?;
                let Some(left) = self.allowance.checked_sub(rest.len() - stream.remaining()) else {
                    refuse!("its bytes overlap those of other arrays; write the file again");
                };
                self.allowance = left;
                Ok(values)
            }
            other => {
                refuse!("its format is \"{other:.40}\"; write it as ascii, binary or appended")
            }
        }
    }
}
