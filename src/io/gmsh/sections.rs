//! The syntax of both formats: sections in, plain lists out.

use super::cursor::{Binary, Cursor, excerpt};
use super::kind::Kind;
use super::provenance::{Entity, Id, Model, Version};
use crate::error::{Result, refuse};
use crate::io::input::check_narrow;
use std::collections::BTreeMap;

/// Squares of distances must not overflow.
pub const MAX_COORDINATE: f64 = 1e100;

#[derive(Default)]
pub struct Sections {
    pub model: Model,
    pub nodes: Vec<Node>,
    pub records: Vec<Record>,
    /// `[record, node]`: node tags.
    pub connectivity: Vec<u64>,
    pub links: Vec<ListedLink>,
    pub warnings: Vec<String>,
    /// The entity that each piece of a partitioned one belongs to. Ghosts and the borders between
    /// partitions belong to none.
    parents: BTreeMap<Id, Option<i32>>,
    binary: Option<Binary>,
}

pub struct Node {
    pub tag: u64,
    pub at: [f64; 3],
    /// Only format 4.1 says.
    pub entity: Option<Id>,
}

/// An element as it is listed.
#[derive(Clone, Copy)]
pub struct Record {
    pub tag: u64,
    pub kind: Kind,
    pub elementary: i32,
    /// The physical group in format 2.2, or 0.
    pub group: i32,
    /// Where its nodes start in the connectivity.
    pub first_node: usize,
}

impl Record {
    pub fn entity(&self) -> Id {
        (self.kind.dimension(), self.elementary)
    }
}

pub struct ListedLink {
    pub dimension: u8,
    pub entities: [i32; 2],
    pub affine: Option<[f64; 16]>,
    /// Node tags.
    pub pairs: Vec<[u64; 2]>,
}

impl Sections {
    /// Offers the sections that are not part of the mesh to `other`, which says if it read them.
    pub fn parse(
        bytes: &[u8],
        file_name: &str,
        mut other: impl FnMut(&[u8], &mut Cursor, Option<Binary>) -> Result<bool>,
    ) -> Result<Self> {
        check_narrow(bytes)?;
        let cursor = &mut Cursor::new(bytes);
        let mut file = Self::default();
        file.format(cursor, file_name)?;
        while let Some(section) = cursor.next_section() {
            if file.section(section, cursor)? || other(section, cursor, file.binary)? {
                cursor.end_section()?;
            } else {
                cursor.skip_section()?;
            }
        }
        Ok(file)
    }

    /// Of the cells. A file without any is taken for a plane one.
    pub fn dimension(&self) -> u8 {
        self.records.iter().map(|record| record.kind.dimension()).fold(2, u8::max)
    }

    /// Adds an element that no file has given a tag.
    pub fn push(
        &mut self,
        kind: Kind,
        elementary: i32,
        group: i32,
        node_tags: impl Iterator<Item = u64>,
    ) {
        let (tag, first_node) = (self.records.len() as u64 + 1, self.connectivity.len());
        self.connectivity.extend(node_tags);
        self.records.push(Record { tag, kind, elementary, group, first_node });
    }

    fn format(&mut self, cursor: &mut Cursor, file_name: &str) -> Result<()> {
        let version = loop {
            match cursor.next_section() {
                Some(b"MeshFormat") => break cursor.word(),
                Some(b"NOD") => break b"1",
                Some(_) => {}
                None => refuse!(
                    "this is not a Gmsh mesh, as it has no $MeshFormat section; \
                     `gmsh -2` or `gmsh -3` makes a .msh file from a .geo file"
                ),
            }
        };
        self.model.version = match version {
            b"2.2" => Version::V2,
            b"4.1" => Version::V4,
            _ => refuse!(
                "Gmsh format version {} is not supported, only 2.2 and 4.1; convert the file with \
                 `gmsh {} -save -format msh41 -o converted.msh`",
                excerpt(version),
                shell_word(file_name)
            ),
        };
        self.model.binary = cursor.int()? != 0;
        let width = cursor.size()?;
        if self.model.binary {
            let size_width = match (self.model.version, width) {
                (Version::V2, 8) | (Version::V4, 4) => 4,
                (Version::V4, 8) => 8,
                _ => return Err(cursor.damaged(format!("the data size is {width}, not 8"))),
            };
            cursor.begin_data(Some(Binary { big_endian: false, size_width }));
            let big_endian = match cursor.int()? {
                1 => false,
                0x0100_0000 => true,
                _ => return Err(cursor.damaged("the mark of the byte order is missing")),
            };
            self.binary = Some(Binary { big_endian, size_width });
        }
        cursor.end_section()
    }

    /// Reads a section if it is part of the mesh.
    fn section(&mut self, name: &[u8], cursor: &mut Cursor) -> Result<bool> {
        match (name, self.model.version) {
            (b"PhysicalNames", _) => self.names(cursor)?,
            (b"Nodes", Version::V2) => self.node_list(cursor, false)?,
            (b"ParametricNodes", Version::V2) => self.node_list(cursor, true)?,
            (b"Elements", Version::V2) => self.element_list(cursor)?,
            (b"Entities", Version::V4) => self.entities(cursor, false)?,
            (b"PartitionedEntities", Version::V4) => self.entities(cursor, true)?,
            (b"Nodes", Version::V4) => self.blocks(cursor, Self::node_block)?,
            (b"Elements", Version::V4) => self.blocks(cursor, Self::element_block)?,
            (b"Periodic", _) => self.periodic(cursor)?,
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// People edit this list by hand and forget its count, which nothing else depends on.
    fn names(&mut self, cursor: &mut Cursor) -> Result<()> {
        let (announced, mut found) = (cursor.size()?, 0);
        while !cursor.is_at_section_mark() {
            self.model.names.insert((cursor.dimension()?, cursor.int()?), cursor.name());
            found += 1;
        }
        if found != announced {
            self.warnings.push(format!(
                "the mesh file's $PhysicalNames announces {announced} names and holds {found}; \
                 those that it holds are used"
            ));
        }
        Ok(())
    }

    fn node_list(&mut self, cursor: &mut Cursor, parametric: bool) -> Result<()> {
        let count = cursor.count()?;
        cursor.begin_data(self.binary);
        for _ in 0..count {
            self.nodes.push(Node { tag: cursor.size()?, at: cursor.floats()?, entity: None });
            if parametric {
                let (dimension, _entity) = (cursor.dimension()?, cursor.int()?);
                // Nodes in a volume have no parameters in this format.
                for _ in 0..dimension % 3 {
                    cursor.float()?;
                }
            }
        }
        Ok(())
    }

    fn element_list(&mut self, cursor: &mut Cursor) -> Result<()> {
        let mut left = cursor.count()?;
        cursor.begin_data(self.binary);
        while left > 0 {
            // Binary files give the type and the number of labels once for a run of elements.
            let (first_tag, code, count) = match self.binary {
                Some(_) => (None, cursor.int()?, cursor.count()?),
                None => (Some(cursor.size()?), cursor.int()?, 1),
            };
            let (kind, labels) = (Kind::new(code)?, cursor.count()?);
            let too_many = || cursor.damaged("there are more elements than the header says");
            left = left.checked_sub(count).ok_or_else(too_many)?;
            for _ in 0..count {
                let tag = first_tag.map_or_else(|| cursor.size(), Ok)?;
                let (mut group, mut elementary) = (0, 0);
                for label in 0..labels {
                    match (label, cursor.int()?) {
                        (0, value) => group = value.saturating_abs(),
                        (1, value) => elementary = value,
                        _partition => {}
                    }
                }
                let first_node = self.element_nodes(cursor, kind)?;
                self.records.push(Record { tag, kind, elementary, group, first_node });
            }
        }
        Ok(())
    }

    fn element_nodes(&mut self, cursor: &mut Cursor, kind: Kind) -> Result<usize> {
        let first = self.connectivity.len();
        for _ in 0..kind.nodes {
            self.connectivity.push(cursor.size()?);
        }
        Ok(first)
    }

    fn entities(&mut self, cursor: &mut Cursor, partitioned: bool) -> Result<()> {
        cursor.binary = self.binary;
        let mut ghosts = Vec::new();
        if partitioned {
            let _partitions = cursor.size()?;
            ghosts = cursor.list(|c| Ok((c.int()?, c.int()?)))?;
        }
        let counts = [cursor.count()?, cursor.count()?, cursor.count()?, cursor.count()?];
        let of_cells = if counts[3] > 0 { 3 } else { 2 };
        self.parents.extend(ghosts.iter().map(|&(tag, _partition)| ((of_cells, tag), None)));
        for (dimension, count) in (0..).zip(counts) {
            for _ in 0..count {
                let tag = cursor.int()?;
                let mut owner = Some(tag);
                if partitioned {
                    let parent = (cursor.dimension()?, cursor.int()?);
                    cursor.list(Cursor::int)?;
                    owner = (parent.0 == dimension).then_some(parent.1);
                    self.parents.insert((dimension, tag), owner);
                }
                let low = cursor.floats()?;
                let bounds = Some([low, if dimension > 0 { cursor.floats()? } else { low }]);
                let groups = cursor.list(Cursor::int)?;
                let boundary = if dimension > 0 { cursor.list(Cursor::int)? } else { Vec::new() };
                if let Some(elementary) = owner {
                    let entity = match partitioned {
                        true => Entity { elementary, groups, ..Entity::default() },
                        false => Entity { elementary, groups, bounds, boundary },
                    };
                    self.model.entities.entry((dimension, elementary)).or_insert(entity);
                }
            }
        }
        Ok(())
    }

    /// The tag that an entity had before partitioning.
    fn unpartitioned(&self, id: Id) -> Option<i32> {
        self.parents.get(&id).copied().unwrap_or(Some(id.1))
    }

    fn blocks(
        &mut self,
        cursor: &mut Cursor,
        block: fn(&mut Self, &mut Cursor, Id) -> Result<()>,
    ) -> Result<()> {
        cursor.binary = self.binary;
        let blocks = cursor.count()?;
        let (_entries, _lowest_tag, _highest_tag) =
            (cursor.count()?, cursor.size()?, cursor.size()?);
        (0..blocks).try_for_each(|_| {
            let entity = (cursor.dimension()?, cursor.int()?);
            block(self, cursor, entity)
        })
    }

    fn node_block(&mut self, cursor: &mut Cursor, id: Id) -> Result<()> {
        let parameters = if cursor.int()? == 0 { 0 } else { id.0 };
        let entity = self.unpartitioned(id).map(|tag| (id.0, tag));
        for tag in cursor.list(Cursor::size)? {
            self.nodes.push(Node { tag, at: cursor.floats()?, entity });
            for _ in 0..parameters {
                cursor.float()?;
            }
        }
        Ok(())
    }

    fn element_block(&mut self, cursor: &mut Cursor, id: Id) -> Result<()> {
        let (kind, owner) = (Kind::new(cursor.int()?)?, self.unpartitioned(id));
        for _ in 0..cursor.count()? {
            let (tag, first_node) = (cursor.size()?, self.element_nodes(cursor, kind)?);
            if let Some(elementary) = owner {
                self.records.push(Record { tag, kind, elementary, group: 0, first_node });
            }
        }
        Ok(())
    }

    fn periodic(&mut self, cursor: &mut Cursor) -> Result<()> {
        let version = self.model.version;
        // Format 2.2 has this section as text in binary files too.
        cursor.binary = self.binary.filter(|_| version == Version::V4);
        for _ in 0..cursor.count()? {
            let (dimension, entities) = (cursor.dimension()?, [cursor.int()?, cursor.int()?]);
            let entities = entities.map(|tag| self.unpartitioned((dimension, tag)).unwrap_or(tag));
            let affine = match version {
                Version::V2 => cursor.accept("Affine").then(|| cursor.floats()).transpose()?,
                Version::V4 => cursor.list(Cursor::float)?.try_into().ok(),
            };
            let pairs = cursor.list(|c| Ok([c.size()?, c.size()?]))?;
            self.links.push(ListedLink { dimension, entities, affine, pairs });
        }
        Ok(())
    }
}

/// A file name that can be pasted into a shell.
fn shell_word(name: &str) -> String {
    match name.chars().all(|c| c.is_alphanumeric() || "/._-+".contains(c)) {
        true => name.to_owned(),
        false => format!("'{}'", name.replace('\'', r"'\''")),
    }
}
