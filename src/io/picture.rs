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

/// `values` colour the cells, from pale at the least to deep at the greatest. Collective.
pub fn write(path: &Path, mesh: &Mesh, points: &[Point], values: &[f64]) -> Result<Staged> {
    let [low, high] = mesh.bounds_of(points);
    let scale = (PIXELS - 2.0 * MARGIN) / (high[0] - low[0]).max(high[1] - low[1]);
    let to_pixel = |[x, y]: Point| [MARGIN + scale * (x - low[0]), MARGIN + scale * (high[1] - y)];
    let least = mesh.comm.min(values.iter().copied().fold(f64::INFINITY, f64::min));
    let range = mesh.comm.max(values.iter().fold(0.0, |range, value| (value - least).max(range)));
    let shades: Vec<f64> = values.iter().map(|value| (value - least) / range.max(1e-9)).collect();
    let layer =
        draw(mesh, &points.iter().map(|&point| to_pixel(point)).collect::<Vec<_>>(), &shades);

    Staged::write(mesh.comm, path, |sink| {
        let [width, height] =
            to_pixel([high[0], low[1]]).map(|edge| (edge + MARGIN).round() as u32);
        let mut picture = sink.as_ref().and_then(|_| Pixmap::new(width, height));
        picture.iter_mut().for_each(|picture| picture.fill(Color::WHITE));
        mesh.comm.stream_to_root(layer.into_iter(), |bytes| {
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

/// This rank's cells on a clear sheet just large enough: its place and size, then its pixels.
fn draw(mesh: &Mesh, pixels: &[Point], shades: &[f64]) -> Option<Vec<u8>> {
    let extreme =
        |d: usize, pick: fn(f64, f64) -> f64| pixels.iter().map(|pixel| pixel[d]).reduce(pick);
    let [left, top] =
        [extreme(0, f64::min)?, extreme(1, f64::min)?].map(|edge| (edge - MARGIN) as u32);
    let [right, bottom] =
        [extreme(0, f64::max)?, extreme(1, f64::max)?].map(|edge| (edge + MARGIN) as u32);
    let mut sheet = Pixmap::new(right - left, bottom - top)?;
    let shift = Transform::from_translate(-(left as f32), -(top as f32));

    let line: Vec<f64> = (0..=mesh.degree).map(|k| k as f64 / mesh.degree as f64).collect();
    let steps = 3 * mesh.degree - 2;
    let rims = PerShape::new(|shape| {
        let at = |face, step: usize| {
            let weight = |k| line_basis(&line, k, step as f64 / steps as f64);
            shape
                .face_nodes(mesh.degree, face)
                .enumerate()
                .map(|(k, node)| (node, weight(k)))
                .collect::<Vec<_>>()
        };
        (0..shape.faces() * steps).map(|k| at(k / steps, k % steps)).collect::<Vec<_>>()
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
