//! A PNG of the mesh with its curved edges. Each rank draws its own cells; rank 0 stacks them.

use super::staged::Staged;

use crate::element::{PerShape, Point, line_basis};
use crate::error::Result;
use crate::mesh::Mesh;
use std::path::Path;
use tiny_skia::{
    Color, FillRule, IntSize, Paint, PathBuilder, Pixmap, PixmapPaint, Stroke, Transform,
};

/// Along the longer side.
const PIXELS: f64 = 1600.0;
const MARGIN: f64 = 16.0;

/// A second panel shows the part that moved, if the whole is this many times as large.
const FAR_FIELD: f64 = 4.0;

/// That part has the cells that shrank by this fraction of the most, in the logarithm, and so much
/// again around them.
const NOTABLE: f64 = 0.3;
const SURROUNDINGS: f64 = 1.0;

/// The lowest and the highest corner of a box.
type Bounds = [Point; 2];

/// A square around the part of the mesh that moved, if that is lost in the whole. Collective.
fn close_up(mesh: &Mesh, points: &[Point], [low, high]: Bounds) -> Option<Bounds> {
    let corners = |cell: usize| &points[mesh.span(cell)][..mesh.cells[cell].shape.face_count()];
    let gains: Vec<f64> = (0..mesh.cells.len())
        .map(|cell| {
            (mesh.rough_volume(cell) / mesh.cells[cell].shape.signed_volume(corners(cell))).ln()
        })
        .collect();
    let most = mesh.comm.range(gains.iter().copied())[1];
    if most < 0.05 {
        return None;
    }
    let notable = (0..gains.len()).filter(|&cell| gains[cell] > NOTABLE * most);
    let [from, to] = mesh.bounds_of(&notable.flat_map(corners).copied().collect::<Vec<_>>());
    let half = (0.5 + SURROUNDINGS) * (to[0] - from[0]).max(to[1] - from[1]);
    let is_lost = FAR_FIELD * 2.0 * half < (high[0] - low[0]).max(high[1] - low[1]);
    is_lost.then(|| [-half, half].map(|offset| [0, 1].map(|d| (from[d] + to[d]) / 2.0 + offset)))
}

/// `values` colour the cells, from pale at the least to deep at the greatest. Collective.
pub fn write(path: &Path, mesh: &Mesh, points: &[Point], values: &[f64]) -> Result<Staged> {
    let whole = mesh.bounds_of(points);
    let views: Vec<Bounds> = [whole].into_iter().chain(close_up(mesh, points, whole)).collect();
    let [least, most] = mesh.comm.range(values.iter().copied());
    let shades: Vec<f64> =
        values.iter().map(|value| (value - least) / (most - least).max(1e-9)).collect();
    let (mut layers, mut width, mut height) = (Vec::new(), 0, 0);
    for [low, high] in views.iter().copied() {
        let scale =
            (PIXELS / views.len() as f64 - 2.0 * MARGIN) / (high[0] - low[0]).max(high[1] - low[1]);
        let left = f64::from(width) + MARGIN;
        let to_pixel =
            |[x, y]: Point| [left + scale * (x - low[0]), MARGIN + scale * (high[1] - y)];
        let [right, bottom] = to_pixel([high[0], low[1]]).map(|edge| edge + MARGIN);
        let pixels: Vec<Point> = points.iter().map(|&point| to_pixel(point)).collect();
        layers.extend(draw(mesh, &pixels, &shades, [[width.into(), 0.0], [right, bottom]]));
        (width, height) = (right.round() as u32, height.max(bottom.round() as u32));
    }

    Staged::write(mesh.comm, path, |sink| {
        let mut picture = sink.as_ref().and_then(|_| Pixmap::new(width, height));
        picture.iter_mut().for_each(|picture| picture.fill(Color::WHITE));
        mesh.comm.stream_to_root(layers.into_iter(), |bytes| {
            let ([x, y, width, height], pixels) =
                postcard::take_from_bytes::<[u32; 4]>(bytes).expect("made by draw");
            let layer = IntSize::from_wh(width, height)
                .and_then(|size| Pixmap::from_vec(pixels.to_vec(), size));
            if let Some((picture, layer)) = picture.as_mut().zip(layer) {
                picture.draw_pixmap(
                    x as i32,
                    y as i32,
                    layer.as_ref(),
                    &PixmapPaint::default(),
                    Transform::identity(),
                    None,
                );
            }
        });
        sink.zip(picture).map_or(Ok(()), |(sink, picture)| sink.write_all(&picture.encode_png()?))
    })
}

/// This rank's cells on a clear sheet just large enough, within a panel: its place and size, then its pixels.
fn draw(mesh: &Mesh, pixels: &[Point], shades: &[f64], [low, high]: Bounds) -> Option<Vec<u8>> {
    let edge = |d: usize, pick: fn(f64, f64) -> f64, margin: f64| {
        let extreme = pixels.iter().map(|pixel| pixel[d]).reduce(pick)?;
        Some((extreme + margin).clamp(low[d], high[d]) as u32)
    };
    let [left, top] = [edge(0, f64::min, -MARGIN)?, edge(1, f64::min, -MARGIN)?];
    let [right, bottom] = [edge(0, f64::max, MARGIN)?, edge(1, f64::max, MARGIN)?];
    let mut sheet = Pixmap::new(right - left, bottom - top)?;
    let shift = Transform::from_translate(-(left as f32), -(top as f32));

    let line: Vec<f64> = (0..=mesh.degree).map(|k| k as f64 / mesh.degree as f64).collect();
    let steps = 3 * mesh.degree - 2;
    let rims = PerShape::of_dimension(2, |shape| {
        let at = |face, step: usize| {
            let weight = |k| line_basis(&line, k, step as f64 / steps as f64);
            shape
                .edge_nodes(mesh.degree, face)
                .enumerate()
                .map(|(k, node)| (node, weight(k)))
                .collect::<Vec<_>>()
        };
        (0..shape.face_count() * steps).map(|k| at(k / steps, k % steps)).collect::<Vec<_>>()
    });
    let outline = |cell: usize| {
        let (nodes, mut path) = (&pixels[mesh.span(cell)], PathBuilder::new());
        for terms in &rims[mesh.cells[cell].shape] {
            let [x, y] = [0, 1].map(|d| {
                terms.iter().map(|&(node, weight)| weight * nodes[node][d]).sum::<f64>() as f32
            });
            if path.is_empty() { path.move_to(x, y) } else { path.line_to(x, y) }
        }
        path.close();
        path.finish()
    };

    let mut paint = Paint { anti_alias: false, ..Paint::default() };
    for (path, shade) in
        shades.iter().enumerate().filter_map(|(cell, shade)| Some((outline(cell)?, shade)))
    {
        let colour = colorous::YELLOW_ORANGE_RED.eval_continuous(0.7 * shade);
        paint.set_color_rgba8(colour.r, colour.g, colour.b, 255);
        sheet.fill_path(&path, &paint, FillRule::Winding, shift, None);
    }
    paint.anti_alias = true;
    paint.set_color_rgba8(20, 25, 50, 255);
    for path in (0..mesh.cells.len()).filter_map(outline) {
        // Finer lines on small cells leave their colour visible.
        let width = ((path.bounds().width() + path.bounds().height()) / 40.0).clamp(0.02, 0.7);
        sheet.stroke_path(&path, &paint, &Stroke { width, ..Stroke::default() }, shift, None);
    }
    let header =
        postcard::to_stdvec(&[left, top, sheet.width(), sheet.height()]).expect("plain numbers");
    Some([header, sheet.take()].concat())
}
