//! A weighted mean for each node that cells share: those of vertices, edges and faces.

use crate::element::point::plus;
use crate::element::{Part, Point, Shape};
use crate::mesh::{Mesh, Skeleton};
use crate::parallel::Halo;

/// Numbers those nodes: the vertices, then the inner nodes of each edge, then of each face.
pub struct SharedNodes<'a> {
    /// Laid out like the mesh's points. Interior nodes have [`u32::MAX`].
    slots: Vec<u32>,
    /// For each kind of entity: its halo, its first slot, and the nodes inside one.
    kinds: Vec<(&'a Halo, usize, usize)>,
    count: usize,
}

/// Of displacements, by slot.
pub struct Means<const D: usize> {
    sums: Vec<Point<D>>,
    weights: Vec<f64>,
}

impl<'a> SharedNodes<'a> {
    /// All faces have one shape.
    pub fn new<const D: usize>(mesh: &Mesh<D>, skeleton: &'a Skeleton) -> Self {
        let (mut slots, mut kinds, mut count) = (vec![u32::MAX; mesh.points.len()], Vec::new(), 0);
        let any = mesh.counts.shape(0);
        for (dimension, entities, incidence) in skeleton.kinds::<D>() {
            let inner = any.part(dimension, 0).shape.interior_node_count(mesh.degree);
            let parts =
                mesh.per_shape(|shape: Shape| shape.parts(dimension).collect::<Vec<Part>>());
            for (index, cell) in mesh.cells.iter().enumerate().filter(|_| inner > 0) {
                let own = &mut slots[mesh.span(index)];
                for (part, &entity) in parts[cell.shape].iter().zip(&incidence[index]) {
                    let orientation = cell.glued().orientations[part.slot];
                    let nodes = cell.shape.part_nodes(mesh.degree, part, orientation);
                    for (k, &node) in nodes[nodes.len() - inner..].iter().enumerate() {
                        own[node] = (count + entity as usize * inner + k) as u32;
                    }
                }
            }
            kinds.push((&entities.halo, count, inner));
            count += entities.ids.len() * inner;
        }
        Self { slots, kinds, count }
    }

    /// That of an entry of the mesh's points.
    pub fn slot(&self, point: usize) -> Option<usize> {
        Some(self.slots[point]).filter(|&slot| slot != u32::MAX).map(|slot| slot as usize)
    }

    /// From every rank's (point, weight, value) `terms`. Collective.
    pub fn means<const D: usize>(
        &self,
        terms: impl Iterator<Item = (usize, f64, Point<D>)>,
    ) -> Means<D> {
        let (mut sums, mut weights) = (vec![[0.0; D]; self.count], vec![0.0; self.count]);
        terms.for_each(|(point, weight, value)| {
            if let Some(slot) = self.slot(point) {
                sums[slot] = plus(sums[slot], weight, value);
                weights[slot] += weight;
            }
        });
        for &(halo, first, inner) in self.kinds.iter().filter(|kind| kind.2 > 0) {
            halo.sum(sums[first..].as_flattened_mut(), D * inner);
            halo.sum(&mut weights[first..], inner);
        }
        Means { sums, weights }
    }
}

impl<const D: usize> Means<D> {
    pub fn get(&self, slot: usize) -> Option<Point<D>> {
        let weight = self.weights[slot];
        (weight > 0.0).then(|| self.sums[slot].map(|sum| sum / weight))
    }
}
