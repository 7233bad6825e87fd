//! Carries fields to the nodes of the moved mesh.

use super::atlas::{Atlas, Reader, Spot};
use super::integral::{Quadrature, Sum};
use super::patch::Patch;
use super::powers::linear_basis;
use super::weld::weld;
use super::{Source, length, minus, plus};
use crate::element::{PerShape, Point, Shape};
use crate::error::Result;
use crate::mesh::Mesh;
use crate::parallel::Halo;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

/// A field whose area differs from the mesh's by more than this fraction has another domain.
const SAME_DOMAIN: f64 = 0.01;

#[derive(Clone, Debug)]
pub struct Transferred {
    pub name: String,
    pub components: usize,
    /// `[cell, node, component]`, with equal values at all copies of a node.
    pub values: Vec<f64>,
    /// By component, over the field's own mesh; over the moved mesh if their domains differ.
    pub integral_before: Vec<f64>,
    /// By component, over the moved mesh.
    pub integral_after: Vec<f64>,
}

/// What every rank needs to know of the file. A *column* is one component of one array.
#[derive(Serialize, Deserialize)]
struct Totals {
    components: Vec<usize>,
    /// By column.
    integrals: Vec<f64>,
    area: f64,
    /// The number of linear cells between the field's nodes.
    resolution: usize,
}

/// Refuses arrays that are missing, incomplete or not finite.
pub fn check_transfer(source: &Source, names: &[String]) -> Result<()> {
    source.checked_arrays(names).map(drop)
}

/// Interpolates the arrays `names` of `source`, which rank 0 has, at the `moved` places of
/// `mesh.points`. If `conservative`, it then restores their integrals. Collective.
pub fn transfer(
    source: Option<Source>,
    names: &[String],
    mesh: &Mesh,
    moved: &[Point],
    periods: &[Point],
    conservative: bool,
) -> Result<Vec<Transferred>> {
    let (comm, Some(first_name)) = (mesh.comm, names.first()) else { return Ok(Vec::new()) };
    let prepare = || prepare(source.expect("rank 0 has the file"), names, periods);
    let (whole, totals) = comm.on_root(prepare)?.unzip();
    let Totals { components, mut integrals, area, resolution } = comm.broadcast(0, totals);
    let atlas = Atlas::new(comm, whole, periods);
    atlas.check_covers(first_name, &mesh.points)?;
    atlas.forget_unused();

    let target = Target::new(mesh, moved, integrals.len());
    let mut values = target.interpolate(&atlas);
    let other_domain = (area / target.area - 1.0).abs() > SAME_DOMAIN;
    if conservative && mesh.serendipity {
        target.tie_centres(&mut values);
    }
    if conservative || other_domain {
        let fineness = resolution as f64 / area * target.area / mesh.counts.cells() as f64;
        let extra = ((2.0 * fineness.sqrt()) as usize).saturating_sub(mesh.degree).clamp(2, 24);
        let survey = target.survey(&atlas, &values, extra);
        if other_domain {
            integrals = survey.integrals.clone();
        }
        if conservative {
            target.conserve(&mut values, &integrals, &survey);
        }
    }
    let after = target.integrals(&values);
    let mut end = 0;
    let split = |(name, components): (&String, usize)| {
        let columns = end..end + components;
        end = columns.end;
        let rows = values.chunks(target.columns);
        Transferred {
            name: name.clone(),
            components,
            values: rows.flat_map(|row| &row[columns.clone()]).copied().collect(),
            integral_before: integrals[columns.clone()].to_vec(),
            integral_after: after[columns].to_vec(),
        }
    };
    Ok(names.iter().zip(components).map(split).collect())
}

/// The whole field as one patch, and the integrals of the data as the file has them.
fn prepare(source: Source, names: &[String], periods: &[Point]) -> Result<(Patch, Totals)> {
    let arrays = source.checked_arrays(names)?;
    let (whole, kept) = weld(&source, &arrays, periods)?;
    let (mut sums, mut area) = (vec![Sum::default(); whole.components], Sum::default());
    let (mut rules, mut points, mut masses) = (FxHashMap::default(), Vec::new(), Vec::new());
    for &index in &kept {
        let cell = &source.cells[index];
        let rule = rules.entry((cell.shape, cell.degree));
        let rule = rule.or_insert_with(|| Quadrature::new(cell.shape, cell.degree, 0));
        points.clear();
        points.extend(cell.nodes.iter().map(|&node| source.points[node as usize]));
        masses.clear();
        rule.masses(&points, &mut masses);
        for (&node, &mass) in cell.nodes.iter().zip(&masses) {
            let rows = arrays.iter().map(|a| a.row(if a.on_cells { index } else { node as usize }));
            sums.iter_mut().zip(rows.flatten()).for_each(|(sum, value)| sum.add(mass * value));
            area.add(mass);
        }
    }
    let totals = Totals {
        components: arrays.iter().map(|array| array.components).collect(),
        integrals: sums.iter().map(|sum| sum.total).collect(),
        area: area.total,
        resolution: kept.iter().map(|&index| source.cells[index].degree.pow(2)).sum(),
    };
    Ok((whole, totals))
}

/// Every column at a point. Just outside the field, the nearest cell's polynomial goes on.
fn sample(atlas: &Atlas, reader: &Reader, point: Point, row: &mut [f64]) {
    let Some(Spot { tile, cell, mut at, outside }) = reader.locate(point) else { return };
    if let Some(outside) = outside.filter(|outside| outside.covered) {
        let beyond = tile.extrapolate(cell, outside.point, at);
        // Beside a thin cell even a short way is many cell widths, where polynomials run wild.
        let (step, limit) = (minus(beyond, at), 4.0 / f64::from(tile.patch.cells[cell].degree));
        at = plus(at, step.map(|x| x * (limit / length(step)).min(1.0)));
    }
    tile.interpolate(&atlas.bases, cell, at, row);
}

/// The moved mesh. Its values are `[cell, node, column]`.
struct Target<'a> {
    mesh: &'a Mesh,
    moved: &'a [Point],
    columns: usize,
    /// `[cell, node]`: the local number of the node, which its copies share.
    nodes: Vec<usize>,
    node_count: usize,
    halo: Halo,
    /// `[cell, node]`: the integral of each basis function.
    masses: Vec<f64>,
    /// Of the whole mesh.
    area: f64,
}

/// The field and its interpolant, compared by fine quadrature.
struct Survey {
    /// Of the field over the whole moved mesh, by column.
    integrals: Vec<f64>,
    /// `[cell, column]`: the mean distance of the interpolant from the field.
    defects: Vec<f64>,
    /// `[cell, column]`: the mean absolute value of the field.
    sizes: Vec<f64>,
}

impl<'a> Target<'a> {
    fn new(mesh: &'a Mesh, moved: &'a [Point], columns: usize) -> Self {
        let rules = PerShape::of_dimension(2, |shape| Quadrature::new(shape, mesh.degree, 0));
        let ids = mesh.node_ids();
        let (mut node_of, mut nodes, mut masses) = (FxHashMap::default(), Vec::new(), Vec::new());
        for (index, cell) in mesh.cells.iter().enumerate() {
            rules[cell.shape].masses(&moved[mesh.span(index)], &mut masses);
            for &id in &ids[mesh.span(index)] {
                let next = node_of.len();
                nodes.push(*node_of.entry(id).or_insert(next));
            }
        }
        let halo = Halo::new(mesh.comm, node_of.iter().map(|(&id, &node)| (node as u32, id)));
        let area = mesh.comm.sum(Sum::of(masses.iter().copied()));
        Self { mesh, moved, columns, nodes, node_count: node_of.len(), halo, masses, area }
    }

    fn interpolate(&self, atlas: &Atlas) -> Vec<f64> {
        let mut values = vec![0.0; self.moved.len() * self.columns];
        atlas.complete(|reader| {
            for (&point, row) in self.moved.iter().zip(values.chunks_mut(self.columns)) {
                sample(atlas, reader, point, row);
            }
        });
        self.equalise(&mut values);
        values
    }

    /// Gives all copies of a node the greatest of their values.
    fn equalise(&self, values: &mut [f64]) {
        let mut greatest = vec![f64::MIN; self.node_count * self.columns];
        for (&node, row) in self.nodes.iter().zip(values.chunks(self.columns)) {
            let pairs = greatest[node * self.columns..].iter_mut().zip(row);
            pairs.for_each(|(greatest, &value)| *greatest = greatest.max(value));
        }
        self.halo.max(&mut greatest, self.columns);
        for (&node, row) in self.nodes.iter().zip(values.chunks_mut(self.columns)) {
            row.copy_from_slice(&greatest[node * self.columns..][..self.columns]);
        }
    }

    /// An 8-node quadrilateral is written without its centre, so what is conserved must not
    /// depend on a value of its own there.
    fn tie_centres(&self, values: &mut [f64]) {
        for cell in
            (0..self.mesh.cells.len()).filter(|&cell| self.mesh.cells[cell].shape == Shape::Quad)
        {
            let span = self.mesh.span(cell);
            for column in (0..self.columns).filter(|_| span.len() == Shape::Quad.node_count(2)) {
                let entry = |node: usize| (span.start + node) * self.columns + column;
                let part = |k: usize| values[entry(4 + k)] / 2.0 - values[entry(k)] / 4.0;
                values[entry(8)] = (0..4).map(part).sum();
            }
        }
    }

    /// By column, over the whole mesh.
    fn integrals(&self, values: &[f64]) -> Vec<f64> {
        let rows = || self.masses.iter().zip(values.chunks(self.columns));
        let integral = |column: usize| Sum::of(rows().map(|(mass, row)| mass * row[column]));
        let mut integrals: Vec<f64> = (0..self.columns).map(integral).collect();
        self.mesh.comm.sum_each(&mut integrals);
        integrals
    }

    fn survey(&self, atlas: &Atlas, values: &[f64], extra: usize) -> Survey {
        let (mesh, columns) = (self.mesh, self.columns);
        let rules = PerShape::of_dimension(2, |shape| Quadrature::new(shape, mesh.degree, extra));
        let mut survey = atlas.complete(|reader| {
            let (mut sums, mut field) = (vec![Sum::default(); columns], vec![0.0; columns]);
            let [mut defects, mut sizes] = [(); 2].map(|()| vec![0.0; mesh.cells.len() * columns]);
            for (index, cell) in mesh.cells.iter().enumerate() {
                let span = mesh.span(index);
                let cell_area: f64 = self.masses[span.clone()].iter().sum();
                let rows = values[span.start * columns..].chunks(columns);
                rules[cell.shape].each(&self.moved[span], |point, area, basis| {
                    sample(atlas, reader, point, &mut field);
                    for (column, &field) in field.iter().enumerate() {
                        let terms = basis.iter().zip(rows.clone());
                        let defect: f64 = terms.map(|(b, row)| b * (row[column] - field)).sum();
                        defects[index * columns + column] += (defect * area / cell_area).abs();
                        sizes[index * columns + column] += (field * area / cell_area).abs();
                        sums[column].add(area * field);
                    }
                });
            }
            Survey { integrals: sums.iter().map(|sum| sum.total).collect(), defects, sizes }
        });
        mesh.comm.sum_each(&mut survey.integrals);
        survey
    }

    /// Adds what the integrals lack, where the interpolant departs from the field and by no more
    /// than it does. The rest, which comes from walls drawn differently, scales the whole field.
    fn conserve(&self, values: &mut [f64], goals: &[f64], survey: &Survey) {
        let everywhere = vec![1.0; survey.sizes.len()];
        let magnitudes = self.integrals(&values.iter().map(|x| x.abs()).collect::<Vec<_>>());
        for (means, limit) in
            [(&survey.defects, 1.0), (&survey.sizes, 1.0), (&everywhere, f64::MAX)]
        {
            let profile = self.envelope(means);
            let (present, room) = (self.integrals(values), self.integrals(&profile));
            for column in (0..self.columns).filter(|&column| room[column] > 0.0) {
                let lack = goals[column] - present[column];
                // Chasing the last digits would only disturb the regions that are constant.
                if lack.abs() > 1e-14 * magnitudes[column] {
                    let factor = (lack / room[column]).clamp(-limit, limit);
                    for entry in (column..values.len()).step_by(self.columns) {
                        values[entry] += factor * profile[entry];
                    }
                }
            }
        }
    }

    /// The continuous function, linear in each cell, that takes the greatest of `means`
    /// `[cell, column]` around each vertex. Its integral is positive at any degree.
    fn envelope(&self, means: &[f64]) -> Vec<f64> {
        let (mesh, columns) = (self.mesh, self.columns);
        let copies = |(cell, row)| std::iter::repeat_n(row, mesh.span(cell).len()).flatten();
        let mut profile: Vec<f64> =
            means.chunks(columns).enumerate().flat_map(copies).copied().collect();
        self.equalise(&mut profile);
        let lattices = PerShape::of_dimension(2, |shape| shape.nodes(mesh.degree));
        for (index, cell) in mesh.cells.iter().enumerate() {
            let (rows, faces) =
                (&mut profile[mesh.span(index).start * columns..], cell.shape.face_count());
            for (node, &at) in lattices[cell.shape].iter().enumerate().skip(faces) {
                let weights = linear_basis(cell.shape, at);
                for column in 0..columns {
                    let parts = (0..faces).map(|k| weights[k] * rows[k * columns + column]);
                    rows[node * columns + column] = parts.sum();
                }
            }
        }
        self.equalise(&mut profile);
        profile
    }
}
