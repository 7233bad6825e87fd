//! Curved polygons in reference cells, and the sheets on which ranks draw them.

use crate::element::point::{minus, plus};
use crate::element::{Lagrange, Point};
use tiny_skia::{
    FillRule, IntSize, Paint, Path, PathBuilder, Pixmap, PixmapPaint, Stroke, Transform,
};

/// The lowest and the highest corner of a box.
pub type Bounds = [Point<2>; 2];

pub const MARGIN: f64 = 16.0;

/// `[point]`: the nodes and their weights, for enough points along a polygon to show it curved.
pub struct Contour(Vec<Vec<(usize, f64)>>);

impl Contour {
    pub fn new<const D: usize>(basis: &Lagrange, corners: &[Point<D>]) -> Self {
        let steps = 3 * basis.degree - 2;
        let terms = |k: usize| {
            let (from, to) = (corners[k / steps], corners[(k / steps + 1) % corners.len()]);
            let (at, mut terms) =
                (plus(from, (k % steps) as f64 / steps as f64, minus(to, from)), Vec::new());
            basis.each(at, |node, weight, _| {
                terms.extend((weight.abs() > 1e-12).then_some((node, weight)))
            });
            terms
        };
        Self((0..corners.len() * steps).map(terms).collect())
    }

    /// In the cell with these `nodes`.
    pub fn points<const D: usize>(&self, nodes: &[Point<D>]) -> impl Iterator<Item = Point<D>> {
        let add = |sum, &(node, weight): &(usize, f64)| plus(sum, weight, nodes[node]);
        self.0.iter().map(move |terms| terms.iter().fold([0.0; D], add))
    }
}

pub fn closed_path(pixels: impl Iterator<Item = Point<2>>) -> Option<Path> {
    let mut path = PathBuilder::new();
    for [x, y] in pixels.map(|pixel| pixel.map(|x| x as f32)) {
        if path.is_empty() { path.move_to(x, y) } else { path.line_to(x, y) }
    }
    path.close();
    path.finish()
}

/// A clear part of the picture.
pub struct Sheet {
    corner: [u32; 2],
    pixmap: Pixmap,
}

impl Sheet {
    /// Just large enough for these `pixels`, within a panel.
    pub fn around(
        pixels: impl Iterator<Item = Point<2>> + Clone,
        [low, high]: Bounds,
    ) -> Option<Self> {
        let edge = |d: usize, pick: fn(f64, f64) -> f64, margin: f64| {
            let extreme = pixels.clone().map(|pixel| pixel[d]).reduce(pick)?;
            Some((extreme + margin).clamp(low[d], high[d]) as u32)
        };
        let corner @ [left, top] = [edge(0, f64::min, -MARGIN)?, edge(1, f64::min, -MARGIN)?];
        let [right, bottom] = [edge(0, f64::max, MARGIN)?, edge(1, f64::max, MARGIN)?];
        Some(Self { corner, pixmap: Pixmap::new(right - left, bottom - top)? })
    }

    fn shift(&self) -> Transform {
        Transform::from_translate(-(self.corner[0] as f32), -(self.corner[1] as f32))
    }

    /// `shade` runs from pale at 0 to deep at 1, and `light` from black to the full colour.
    pub fn fill(&mut self, path: &Path, shade: f64, light: f64) {
        let colour = colorous::YELLOW_ORANGE_RED.eval_continuous(0.7 * shade);
        let [r, g, b] = colour.into_array().map(|part| (f64::from(part) * light) as u8);
        let mut paint = Paint { anti_alias: false, ..Paint::default() };
        paint.set_color_rgba8(r, g, b, 255);
        self.pixmap.fill_path(path, &paint, FillRule::Winding, self.shift(), None);
    }

    pub fn stroke(&mut self, path: &Path) {
        let mut paint = Paint::default();
        paint.set_color_rgba8(20, 25, 50, 255);
        // Finer lines on small cells leave their colour visible.
        let width = ((path.bounds().width() + path.bounds().height()) / 40.0).clamp(0.02, 0.7);
        let stroke = Stroke { width, ..Stroke::default() };
        self.pixmap.stroke_path(path, &paint, &stroke, self.shift(), None);
    }

    /// Its place and size, then its pixels.
    pub fn into_bytes(self) -> Vec<u8> {
        let header = [self.corner, [self.pixmap.width(), self.pixmap.height()]];
        [postcard::to_stdvec(&header).expect("plain numbers"), self.pixmap.take()].concat()
    }

    pub fn paste(bytes: &[u8], picture: &mut Pixmap) {
        let ([[x, y], [width, height]], pixels) =
            postcard::take_from_bytes::<[[u32; 2]; 2]>(bytes).expect("the bytes of a sheet");
        let size = IntSize::from_wh(width, height);
        if let Some(sheet) = size.and_then(|size| Pixmap::from_vec(pixels.to_vec(), size)) {
            let (paint, in_place) = (PixmapPaint::default(), Transform::identity());
            picture.draw_pixmap(x as i32, y as i32, sheet.as_ref(), &paint, in_place, None);
        }
    }
}
