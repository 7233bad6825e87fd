//! Carries fields to the nodes of the moved mesh.

use super::field_mesh::FieldMesh;
use super::integral::{Quadrature, Sum};
use super::locator::{CellLocator, LocalBlocks, Location};
use super::merge::merge;
use super::reference::corner_weights;
use super::source::Source;
use crate::element::point::{length, minus, plus, side_of};
use crate::element::{Point, Shape};
use crate::error::Result;
use crate::mesh::Mesh;
use crate::parallel::{Comm, Halo};
use rustc_hash::FxHashMap;

/// A field whose volume differs from the mesh's by more than this fraction has another domain.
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
pub(super) struct Totals {
    pub components: Vec<usize>,
    /// By column.
    pub integrals: Vec<f64>,
    pub volume: f64,
    /// The number of linear cells between the field's nodes.
    pub resolution: usize,
}

/// Refuses arrays that are missing, incomplete or not finite.
pub fn check_transfer<const D: usize>(source: &Source<D>, names: &[String]) -> Result<()> {
    source.checked_arrays(names).map(drop)
}

/// Interpolates the arrays `names` of the ranks' parts of a `source` at the `moved` places of
/// `mesh.points`. If `conservative`, it then restores their integrals. Collective.
pub fn transfer<const D: usize>(
    source: Source<D>,
    names: &[String],
    mesh: &Mesh<D>,
    moved: &[Point<D>],
    periods: &[Point<D>],
    conservative: bool,
) -> Result<Vec<Transferred>> {
    let (comm, Some(first_name)) = (mesh.comm, names.first()) else { return Ok(Vec::new()) };
    let (part, mut totals) = prepare(comm, source, names, periods)?;
    let locator = CellLocator::new(comm, part, periods);
    locator.check_covers(first_name, &mesh.points)?;
    locator.forget_unused();

    let (values, after) = carry(&locator, &mut totals, mesh, moved, conservative);
    let Totals { components, integrals, .. } = totals;
    let mut end = 0;
    let split = |(name, components): (&String, usize)| {
        let columns = end..end + components;
        end = columns.end;
        let rows = values.chunks(integrals.len());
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

/// The values `[cell, node, column]` at the `moved` nodes, and their integrals. If the field has
/// another domain, its `totals` are integrated again over the mesh. Collective.
pub(super) fn carry<const D: usize>(
    locator: &CellLocator<D>,
    totals: &mut Totals,
    mesh: &Mesh<D>,
    moved: &[Point<D>],
    conservative: bool,
) -> (Vec<f64>, Vec<f64>) {
    let Totals { ref mut integrals, volume, resolution, .. } = *totals;
    let target = Target::new(mesh, moved, integrals.len());
    let mut values = target.interpolate(locator);
    let other_domain = (volume / target.volume - 1.0).abs() > SAME_DOMAIN;
    if conservative && mesh.serendipity {
        target.tie_centres(&mut values);
    }
    if conservative || other_domain {
        let fineness = resolution as f64 / volume * target.volume / mesh.counts.cells() as f64;
        let (fewest, most) = if D == 2 { (2, 24) } else { (1, 6) };
        let extra =
            ((2.0 * side_of(fineness, D)) as usize).saturating_sub(mesh.degree).clamp(fewest, most);
        let comparison = target.compare(locator, &values, extra);
        if other_domain {
            integrals.clone_from(&comparison.integrals);
        }
        if conservative {
            target.conserve(&mut values, integrals, &comparison);
        }
    }
    let after = target.integrals(&values);
    (values, after)
}

/// The field as one mesh, and the integrals of the data as the file has them. Collective.
fn prepare<const D: usize>(
    comm: Comm,
    source: Source<D>,
    names: &[String],
    periods: &[Point<D>],
) -> Result<(FieldMesh<D>, Totals)> {
    let arrays = comm.agree(source.checked_arrays(names))?;
    let (part, kept) = merge(comm, &source, &arrays, periods)?;
    let (mut sums, mut volume) = (vec![Sum::default(); part.components], Sum::default());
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
            volume.add(mass);
        }
    }
    let mut integrals: Vec<f64> = sums.iter().map(|sum| sum.total).collect();
    comm.sum_each(&mut integrals);
    let totals = Totals {
        components: arrays.iter().map(|array| array.components).collect(),
        integrals,
        volume: comm.sum(volume.total),
        resolution: comm
            .sum(kept.iter().map(|&index| source.cells[index].degree.pow(D as u32)).sum::<usize>()),
    };
    Ok((part, totals))
}

/// Every column at a point. Just outside the field, the nearest cell's polynomial goes on.
fn sample<const D: usize>(
    locator: &CellLocator<D>,
    local: &LocalBlocks<D>,
    point: Point<D>,
    row: &mut [f64],
) {
    let Some(Location { block, cell, mut at, outside }) = local.locate(point) else { return };
    if let Some(outside) = outside.filter(|outside| outside.covered) {
        let beyond = block.extrapolate(cell, outside.point, at);
        // Beside a thin cell even a short way is many cell widths, where polynomials run wild.
        let (step, limit) = (minus(beyond, at), 4.0 / f64::from(block.mesh.cells[cell].degree));
        at = plus(at, (limit / length(step)).min(1.0), step);
    }
    block.interpolate(&locator.bases, cell, at, row);
}

/// The moved mesh. Its values are `[cell, node, column]`.
struct Target<'a, const D: usize> {
    mesh: &'a Mesh<D>,
    moved: &'a [Point<D>],
    columns: usize,
    /// `[cell, node]`: the local number of the node, which its copies share.
    nodes: Vec<usize>,
    node_count: usize,
    halo: Halo,
    /// `[cell, node]`: the integral of each basis function.
    masses: Vec<f64>,
    /// Of the whole mesh.
    volume: f64,
}

/// The field and its interpolant, compared by fine quadrature.
struct Comparison {
    /// Of the field over the whole moved mesh, by column.
    integrals: Vec<f64>,
    /// `[cell, column]`: the mean distance of the interpolant from the field.
    defects: Vec<f64>,
    /// `[cell, column]`: the mean absolute value of the field.
    sizes: Vec<f64>,
}

impl<'a, const D: usize> Target<'a, D> {
    fn new(mesh: &'a Mesh<D>, moved: &'a [Point<D>], columns: usize) -> Self {
        let rules = mesh.per_shape(|shape| Quadrature::new(shape, mesh.degree, 0));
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
        let volume = mesh.comm.sum(Sum::of(masses.iter().copied()));
        Self { mesh, moved, columns, nodes, node_count: node_of.len(), halo, masses, volume }
    }

    fn interpolate(&self, locator: &CellLocator<D>) -> Vec<f64> {
        let mut values = vec![0.0; self.moved.len() * self.columns];
        locator.complete(|local| {
            for (&point, row) in self.moved.iter().zip(values.chunks_mut(self.columns)) {
                sample(locator, local, point, row);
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

    /// A serendipity cell is written without the centres of its faces and of itself, so what is
    /// conserved must not depend on values of their own there.
    fn tie_centres(&self, values: &mut [f64]) {
        let (mesh, columns) = (self.mesh, self.columns);
        let tables = mesh.per_shape(Shape::serendipity_weights);
        for (index, cell) in mesh.cells.iter().enumerate().filter(|_| mesh.degree == 2) {
            let rows = &mut values[mesh.span(index).start * columns..];
            for (later, weights) in tables[cell.shape].iter().enumerate() {
                combine_rows(rows, columns, weights.len() + later, weights);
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

    fn compare(&self, locator: &CellLocator<D>, values: &[f64], extra: usize) -> Comparison {
        let (mesh, columns) = (self.mesh, self.columns);
        let rules = mesh.per_shape(|shape| Quadrature::new(shape, mesh.degree, extra));
        let mut comparison = locator.complete(|local| {
            let (mut sums, mut field) = (vec![Sum::default(); columns], vec![0.0; columns]);
            let [mut defects, mut sizes] = [(); 2].map(|()| vec![0.0; mesh.cells.len() * columns]);
            for (index, cell) in mesh.cells.iter().enumerate() {
                let span = mesh.span(index);
                let cell_volume: f64 = self.masses[span.clone()].iter().sum();
                let rows = values[span.start * columns..].chunks(columns);
                rules[cell.shape].each(&self.moved[span], |point, volume, basis| {
                    sample(locator, local, point, &mut field);
                    for (column, &field) in field.iter().enumerate() {
                        let terms = basis.iter().zip(rows.clone());
                        let defect: f64 = terms.map(|(b, row)| b * (row[column] - field)).sum();
                        defects[index * columns + column] += (defect * volume / cell_volume).abs();
                        sizes[index * columns + column] += (field * volume / cell_volume).abs();
                        sums[column].add(volume * field);
                    }
                });
            }
            Comparison { integrals: sums.iter().map(|sum| sum.total).collect(), defects, sizes }
        });
        mesh.comm.sum_each(&mut comparison.integrals);
        comparison
    }

    /// Adds what the integrals lack, where the interpolant departs from the field and by no more
    /// than it does. The rest, which comes from walls drawn differently, scales the whole field.
    fn conserve(&self, values: &mut [f64], goals: &[f64], comparison: &Comparison) {
        let everywhere = vec![1.0; comparison.sizes.len()];
        let magnitudes = self.integrals(&values.iter().map(|x| x.abs()).collect::<Vec<_>>());
        for (means, limit) in
            [(&comparison.defects, 1.0), (&comparison.sizes, 1.0), (&everywhere, f64::MAX)]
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
        let tables = mesh.per_shape(|shape| corner_weights(shape, mesh.degree));
        for (index, cell) in mesh.cells.iter().enumerate() {
            let (rows, corners) =
                (&mut profile[mesh.span(index).start * columns..], cell.shape.corner_count());
            for (node, weights) in tables[cell.shape].chunks(corners).enumerate().skip(corners) {
                combine_rows(rows, columns, node, weights);
            }
        }
        self.equalise(&mut profile);
        profile
    }
}

/// Makes one of the `rows` the sum of the first few, with these `weights`.
fn combine_rows(rows: &mut [f64], columns: usize, row: usize, weights: &[f64]) {
    for column in 0..columns {
        let terms =
            weights.iter().enumerate().map(|(k, weight)| weight * rows[k * columns + column]);
        rows[row * columns + column] = terms.sum();
    }
}
