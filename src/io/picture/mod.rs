//! A PNG of the mesh with its curved edges. Each rank draws its own cells of a plane mesh, and
//! rank 0 stacks them. A solid is cut open, and rank 0 draws what can be seen of it.

mod cut;
mod sheet;

use super::staged::Staged;
use crate::element::point::{dot, minus, plus, resize, rotate, unit, vector_product};
use crate::element::{Lagrange, Point};
use crate::error::Result;
use crate::mesh::Mesh;
use cut::{Plane, Polygon};
use sheet::{Bounds, Contour, MARGIN, Sheet, closed_path};
use std::path::Path;
use tiny_skia::{Color, Pixmap};

/// Along the longer side.
const PIXELS: f64 = 1600.0;

/// A second panel shows the part that moved, if the whole is this many times as large.
const FAR_FIELD: f64 = 4.0;

/// That part has the cells that shrank by this fraction of the most, in the logarithm, and so much
/// again around them.
const NOTABLE: f64 = 0.3;
const SURROUNDINGS: f64 = 1.0;

/// A solid is seen from the right and from above, by these angles to the normal of its cut.
const YAW: f64 = 0.42;
const PITCH: f64 = 0.30;

/// `values` colour the cells, from pale at the least to deep at the greatest. Collective.
pub fn write<const D: usize>(
    path: &Path,
    mesh: &Mesh<D>,
    points: &[Point<D>],
    values: &[f64],
) -> Result<Staged> {
    let [least, most] = mesh.comm.range(values.iter().copied());
    let shades: Vec<f64> =
        values.iter().map(|value| (value - least) / (most - least).max(1e-9)).collect();
    let corners = |cell: usize| &points[mesh.span(cell)][..mesh.cells[cell].shape.corner_count()];
    let volume = |cell: usize| mesh.cells[cell].shape.signed_volume(corners(cell));
    let gains = (0..mesh.cells.len()).map(|cell| (mesh.rough_volume(cell) / volume(cell)).ln());
    // The corners of a thin curved cell can have a negative volume.
    let gains: Vec<f64> = gains.map(|gain| if gain.is_finite() { gain } else { 0.0 }).collect();
    let plane = (D == 3).then(|| Plane::through_finest(mesh, &gains));
    let face_on =
        |&point: &Point<D>| resize(plane.as_ref().map_or(resize(point), |plane| plane.view(point)));

    let most = mesh.comm.range(gains.iter().copied())[1];
    let notable = (0..gains.len()).filter(|&cell| most >= 0.05 && gains[cell] > NOTABLE * most);
    let moved = mesh.bounds_of(&notable.flat_map(corners).map(face_on).collect::<Vec<_>>());
    let whole = mesh.bounds_of(&points.iter().map(face_on).collect::<Vec<_>>());
    let close_up = close_up(moved, whole);

    let mut layout =
        Layout { panels: 1 + close_up.iter().count(), size: [0; 2], sheets: Vec::new() };
    if let Some(plane) = &plane {
        let polygons = plane.cut(mesh, points, &shades);
        let pixels: Vec<_> =
            polygons.iter().flat_map(|own| &own.points).map(|&x| resize(oblique(x))).collect();
        layout.add(mesh.bounds_of(&pixels), |panel| draw_solid(&polygons, oblique, panel));
        let sections: Vec<_> = polygons.into_iter().filter(|polygon| polygon.is_cut).collect();
        close_up.inspect(|&view| layout.add(view, |panel| draw_solid(&sections, |x| x, panel)));
    } else {
        for view in [whole].into_iter().chain(close_up) {
            layout.add(view, |panel| draw_plane(mesh, points, &shades, panel));
        }
    }

    Staged::write(mesh.comm, path, |sink| {
        let mut picture = sink.as_ref().and_then(|_| Pixmap::new(layout.size[0], layout.size[1]));
        picture.iter_mut().for_each(|picture| picture.fill(Color::WHITE));
        mesh.comm.stream_to_root(layout.sheets.into_iter().map(Sheet::into_bytes), |bytes| {
            picture.iter_mut().for_each(|picture| Sheet::paste(bytes, picture));
        });
        sink.zip(picture).map_or(Ok(()), |(sink, picture)| sink.write_all(&picture.encode_png()?))
    })
}

fn longer_side([low, high]: Bounds) -> f64 {
    (high[0] - low[0]).max(high[1] - low[1])
}

/// A square around the part of the mesh that `moved`, if that is lost in the `whole`.
fn close_up(moved @ [from, to]: Bounds, whole: Bounds) -> Option<Bounds> {
    let half = (0.5 + SURROUNDINGS) * longer_side(moved);
    let is_lost = half > 0.0 && FAR_FIELD * 2.0 * half < longer_side(whole);
    is_lost.then(|| [-half, half].map(|offset| [0, 1].map(|d| (from[d] + to[d]) / 2.0 + offset)))
}

/// Panels from left to right, and this rank's sheets.
struct Layout {
    panels: usize,
    size: [u32; 2],
    sheets: Vec<Sheet>,
}

struct Panel {
    view: Bounds,
    scale: f64,
    left: f64,
}

impl Layout {
    fn add(&mut self, view: Bounds, draw: impl FnOnce(&Panel) -> Option<Sheet>) {
        let scale = (PIXELS / self.panels as f64 - 2.0 * MARGIN) / longer_side(view);
        let panel = Panel { view, scale, left: self.size[0].into() };
        self.sheets.extend(draw(&panel));
        let [right, bottom] = panel.bounds()[1].map(|edge| edge.round() as u32);
        self.size = [right, self.size[1].max(bottom)];
    }
}

impl Panel {
    fn pixel<const D: usize>(&self, point: Point<D>) -> Point<2> {
        let ([x, y], [low, high]) = (resize(point), self.view);
        [self.left + MARGIN + self.scale * (x - low[0]), MARGIN + self.scale * (high[1] - y)]
    }

    fn bounds(&self) -> Bounds {
        [[self.left, 0.0], self.pixel([self.view[1][0], self.view[0][1]]).map(|edge| edge + MARGIN)]
    }
}

fn draw_plane<const D: usize>(
    mesh: &Mesh<D>,
    points: &[Point<D>],
    shades: &[f64],
    panel: &Panel,
) -> Option<Sheet> {
    let pixels: Vec<_> = points.iter().map(|&point| panel.pixel(point)).collect();
    let mut sheet = Sheet::around(pixels.iter().copied(), panel.bounds())?;
    let contours = mesh
        .per_shape(|shape| Contour::new(&Lagrange::new(shape, mesh.degree), &shape.nodes::<D>(1)));
    let path = |cell: usize| {
        closed_path(contours[mesh.cells[cell].shape].points(&pixels[mesh.span(cell)]))
    };
    for (cell, &shade) in shades.iter().enumerate() {
        path(cell).inspect(|path| sheet.fill(path, shade, 1.0));
    }
    (0..mesh.cells.len()).filter_map(path).for_each(|path| sheet.stroke(&path));
    Some(sheet)
}

fn oblique([right, up, near]: Point<3>) -> Point<3> {
    let [right, near] = rotate([right, near], YAW);
    let [up, near] = rotate([up, near], PITCH);
    [right, up, near]
}

/// Paints the boundary from back to front, and then the cut, which lies before it.
fn draw_solid(
    polygons: &[Polygon],
    turn: fn(Point<3>) -> Point<3>,
    panel: &Panel,
) -> Option<Sheet> {
    let pixel = |&point: &Point<3>| panel.pixel(turn(point));
    let mut sheet =
        Sheet::around(polygons.iter().flat_map(|own| &own.points).map(pixel), panel.bounds())?;
    let nearness = |own: &Polygon| {
        own.points.iter().map(|&x| turn(x)[2]).sum::<f64>() / own.points.len() as f64
    };
    let mut order: Vec<_> = polygons.iter().map(|own| (nearness(own), own)).collect();
    order.sort_by(|(a, p), (b, q)| {
        p.is_cut.cmp(&q.is_cut).then(a.total_cmp(b)).then(p.cell.cmp(&q.cell))
    });
    for (_, Polygon { is_cut, shade, points, .. }) in order {
        let arms = points
            .windows(2)
            .map(|ends| vector_product(minus(ends[0], points[0]), minus(ends[1], points[0])));
        let normal = unit(turn(arms.fold([0.0; 3], |sum, area| plus(sum, 1.0, area))));
        let light = if *is_cut { 1.0 } else { 0.74 + 0.16 * dot(normal, unit([-1.0, 2.0, 1.0])) };
        if let Some(path) =
            closed_path(points.iter().map(pixel)).filter(|_| *is_cut || normal[2] > 0.0)
        {
            sheet.fill(&path, *shade, light);
            sheet.stroke(&path);
        }
    }
    Some(sheet)
}
