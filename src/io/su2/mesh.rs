//! The sections of a mesh file of either dimension.

use super::lines::{Line, Lines};
use crate::error::{Result, refuse};
use crate::io::gmsh::{self, Provenance};
use crate::io::input::{check_narrow, parse};
use crate::mesh::RawMesh;
use std::ops::Range;

/// The VTK type, the dimension and the number of points of each element that SU2 knows.
const KINDS: [(u8, usize, usize); 7] =
    [(3, 1, 2), (5, 2, 3), (9, 2, 4), (10, 3, 4), (12, 3, 8), (13, 3, 6), (14, 3, 5)];

/// Squares of distances must not overflow.
const MAX_COORDINATE: f64 = 1e100;

pub fn vtk_type(dimension: usize, points: usize) -> u8 {
    let kind = KINDS.iter().find(|kind| (kind.1, kind.2) == (dimension, points));
    kind.expect("SU2 knows every linear element").0
}

#[derive(Default)]
pub struct MeshFile {
    pub(super) bytes: Vec<u8>,
    pub(super) dimension: usize,
    /// `[point, dimension]`
    pub(super) coordinates: Vec<f64>,
    /// Where each point's row starts in `bytes`.
    pub(super) rows: Vec<usize>,
    pub(super) cells: Elements,
    pub(super) markers: Vec<(String, Elements)>,
    /// The lines that are not part of the mesh: those that SU2 looks for at the top, and the rest.
    pub(super) other_lines: [Vec<Range<usize>>; 2],
    /// The marker and the index of each point whose place in an FFD box is recorded.
    pub(super) ffd_points: Vec<(String, u32)>,
}

/// Of one dimension, so the number of points tells the shape.
#[derive(Default)]
pub struct Elements {
    points: Vec<u32>,
    ends: Vec<usize>,
}

impl Elements {
    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        starts.zip(&self.ends).map(|(start, &end)| &self.points[start..end])
    }
}

impl MeshFile {
    pub fn parse(bytes: Vec<u8>) -> Result<Self> {
        check_narrow(&bytes)?;
        let [dimension, points] = sizes(&bytes)?;
        let mut file = Self { dimension, ..Self::default() };
        let (mut lines, mut seen) = (Lines::new(&bytes), Vec::new());
        while let Some(line) = lines.next() {
            let key = line.keyword().unwrap_or_default().0;
            if ["NDIME", "NPOIN", "NELEM", "NMARK"].contains(&key.as_str()) {
                if seen.contains(&key) {
                    return Err(line.error(ONE_ZONE));
                }
                seen.push(key.clone());
            }
            match key.as_str() {
                "NZONE" if line.count()? > 1 => return Err(line.error(ONE_ZONE)),
                "NZONE" | "IZONE" | "NDIME" => {}
                "NPOIN" => lines.rows(line, |row| file.point(row))?,
                "NELEM" => file.cells = elements(&mut lines, line, dimension, points)?,
                "NMARK" => file.markers(&mut lines, line, points)?,
                "MARKER_TAG" => {
                    return Err(line.error("NMARK does not count this marker; correct it"));
                }
                _ => {
                    let is_offset = matches!(key.as_str(), "AOA_OFFSET" | "AOS_OFFSET");
                    file.other_lines[usize::from(!is_offset)]
                        .push(line.start..line.start + line.text.len());
                    if key == "FFD_SURFACE_POINTS" {
                        file.ffd_surface(lines.clone(), line)?;
                    }
                }
            }
        }
        if file.cells.ends.is_empty() {
            refuse!("has no cells; an SU2 mesh lists them below NELEM=");
        }
        Ok(Self { bytes, ..file })
    }

    /// The provenance serves to write the mesh as Gmsh, or refined.
    pub fn raw_mesh(&self) -> Result<(RawMesh, Provenance)> {
        let markers = self.markers.iter().map(|(name, faces)| (name.as_str(), faces.iter()));
        gmsh::adopt((self.dimension, &self.coordinates), self.cells.iter(), markers.collect())
    }

    fn point(&mut self, row: Line) -> Result<()> {
        let mut words = row.words();
        for _ in 0..self.dimension {
            let Some(x) = words.next().and_then(parse::<f64>).filter(|x| x.abs() <= MAX_COORDINATE)
            else {
                return Err(row.error(format!(
                    "a point needs {} finite coordinates, written like -1.5e-3",
                    self.dimension
                )));
            };
            self.coordinates.push(x);
        }
        self.rows.push(row.start);
        Ok(())
    }

    fn markers(&mut self, lines: &mut Lines, header: Line, points: usize) -> Result<()> {
        for _ in 0..header.count()? {
            let (line, name) = lines.expect("MARKER_TAG", header)?;
            // SU2 drops the spaces in a name.
            let name = String::from_utf8_lossy(name).replace(char::is_whitespace, "");
            if name == "SEND_RECEIVE" {
                return Err(line.error("this is one part of a mesh, and SU2 no longer reads those"));
            } else if name.is_empty() || name.contains(char::is_control) {
                return Err(line.error("a marker needs a name"));
            }
            let (header, _) = lines.expect("MARKER_ELEMS", line)?;
            self.markers.push((name, elements(lines, header, self.dimension - 1, points)?));
        }
        Ok(())
    }

    fn ffd_surface(&mut self, lines: Lines, header: Line) -> Result<()> {
        let rows = lines.take(header.count()? as usize).take_while(|row| row.keyword().is_none());
        self.ffd_points.extend(rows.filter_map(|row| {
            let mut words = row.words();
            Some((String::from_utf8_lossy(words.next()?).into_owned(), parse(words.next()?)?))
        }));
        Ok(())
    }
}

const ONE_ZONE: &str = "the file has several zones; save each as a file of its own, and adapt that";

/// The dimension and the number of points, which may come after the rows that depend on them.
fn sizes(bytes: &[u8]) -> Result<[usize; 2]> {
    let find = |key: &str| {
        let has_key = |line: &Line| line.keyword().is_some_and(|found| found.0 == key);
        match Lines::new(bytes).find(has_key) {
            Some(line) => Ok((line, line.count()? as usize)),
            None => refuse!("is not a whole SU2 mesh, as it has no line that starts with {key}="),
        }
    };
    match find("NDIME")? {
        (_, dimension @ (2 | 3)) => Ok([dimension, find("NPOIN")?.1]),
        (line, _) => Err(line.error("the dimension must be 2 or 3")),
    }
}

fn elements(lines: &mut Lines, header: Line, dimension: usize, points: usize) -> Result<Elements> {
    let mut elements = Elements::default();
    let kinds = || KINDS.iter().filter(|kind| kind.1 == dimension);
    lines.rows(header, |row| {
        let mut words = row.words();
        let code = words.next().and_then(parse::<u8>);
        let Some(&(_, _, count)) = kinds().find(|kind| Some(kind.0) == code) else {
            let codes: Vec<_> = kinds().map(|kind| kind.0.to_string()).collect();
            let codes = codes.join(" or ");
            return Err(row.error(format!("expected a linear element of type {codes}")));
        };
        let first = elements.points.len();
        for _ in 0..count {
            match words.next().and_then(parse::<u32>) {
                Some(point) if elements.points[first..].contains(&point) => {
                    return Err(row.error(format!("point {point} is used twice; mesh again")));
                }
                Some(point) if (point as usize) < points => elements.points.push(point),
                _ => {
                    return Err(row.error(format!(
                        "the element needs {count} of the {points} points, counted from 0"
                    )));
                }
            }
        }
        elements.ends.push(elements.points.len());
        Ok(())
    })?;
    Ok(elements)
}
