//! A rank's view of the provenance: the cell of the file from which each of its cells descends.

use super::grid;
use super::provenance::{Lower, Model, Provenance, Source};
use crate::element::Point;
use crate::element::point::plus;
use crate::mesh::{Cell, Counts, Mesh, Numbers, Parent};
use crate::parallel::Mail;
use std::borrow::Cow;

#[derive(Clone, Copy)]
pub enum Origin<'a, const D: usize> {
    /// `labels` has the side of the square or cube on which each wall lies. In each periodic pair
    /// of sides, the second is the first plus the offset.
    Grid { labels: &'a [u32], periodic: &'a [([u32; 2], Point<D>)] },
    /// Rank 0 has the provenance. The file's cells have been split `refine` times.
    File { provenance: Option<&'a Provenance>, refine: u32 },
}

type ParentOf<const D: usize> = Box<dyn Fn(&Cell) -> Parent<D>>;

pub struct Lineage<'a, const D: usize> {
    pub model: Model,
    /// Empty except on rank 0.
    pub lower: Cow<'a, Lower>,
    pub refine: u32,
    /// Those that this rank's cells descend from.
    sources: Vec<Source>,
    /// For each local cell, the id of its source and where that is in `sources`.
    places: Vec<(u64, usize)>,
    /// The coarser meshes, from the finest of them.
    levels: Vec<(Counts, ParentOf<D>)>,
}

impl<'a, const D: usize> Lineage<'a, D> {
    /// Collective.
    pub fn new(mesh: &Mesh<D>, points: &[Point<D>], origin: Origin<'a, D>) -> Self {
        match origin {
            Origin::File { provenance, refine } => Self::of_file(mesh, provenance, refine),
            Origin::Grid { labels, periodic } => {
                let (model, sources, lower) = grid::describe(mesh, points, labels, periodic);
                let lower = Cow::Owned(if mesh.comm.is_root() { lower } else { Lower::default() });
                let places = mesh.cells.iter().map(|cell| cell.id).zip(0..).collect();
                Self { model, lower, refine: 0, sources, places, levels: Vec::new() }
            }
        }
    }

    fn of_file(mesh: &Mesh<D>, provenance: Option<&'a Provenance>, refine: u32) -> Self {
        let model: Model = mesh.comm.broadcast(0, provenance.map(|file| file.model.clone()));
        let counts = std::iter::successors(Some(model.cells), |counts| Some(counts.refined()));
        let level = |counts| (counts, Box::new(Parent::in_coarser(counts)) as ParentOf<D>);
        let mut levels: Vec<_> = counts.take(refine as usize).map(level).collect();
        levels.reverse();
        let lower = provenance.map(|file| Cow::Borrowed(&file.lower)).unwrap_or_default();

        let mut this =
            Self { model, lower, refine, sources: Vec::new(), places: Vec::new(), levels };

        let mut wanted = Vec::new();
        for cell in &mesh.cells {
            let id = this.ancestor(cell).id;
            if wanted.last() != Some(&id) {
                wanted.push(id);
            }
            this.places.push((id, wanted.len() - 1));
        }
        let wanted = mesh.comm.exchange(Mail::from([(0, wanted)]));
        this.sources = mesh.comm.scatter(|rank| {
            let file = provenance.expect("rank 0 has the provenance");
            wanted.get(&rank).into_iter().flatten().map(|&id| file.source(id as usize)).collect()
        });
        this
    }

    pub fn source(&self, cell: usize) -> &Source {
        &self.sources[self.places[cell].1]
    }

    pub fn source_id(&self, cell: usize) -> u64 {
        self.places[cell].0
    }

    /// Where a cell lies in its source.
    pub fn ancestor(&self, cell: &Cell) -> Parent<D> {
        let (mut place, mut shape) = (Parent::itself(cell), cell.shape);
        for (counts, parent_of) in &self.levels {
            let parent = parent_of(&Cell::new(place.id, shape, Numbers::default()));
            let turn =
                |axis: Point<D>| (0..D).fold([0.0; D], |x, k| plus(x, axis[k], parent.axes[k]));
            place = Parent {
                id: parent.id,
                origin: parent.locate(place.origin),
                axes: place.axes.map(turn),
            };
            shape = counts.shape(parent.id);
        }
        place
    }
}
