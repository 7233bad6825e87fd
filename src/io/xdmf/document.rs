//! An XDMF document, whose elements may stand for others through a subset of XPath.

use crate::error::{Result, refuse};
use crate::io::xml::Element;
use std::cell::{Cell, RefCell};
use std::collections::HashMap;

/// Paths may visit this many elements in all, and so many more for each byte of the file.
const MAX_VISITS: [usize; 2] = [1 << 20, 64];

pub struct Document<'a> {
    /// The element around the root.
    pub top: &'a Element,
    visits_left: Cell<usize>,
    /// Every step of a series usually has the same path.
    found: RefCell<HashMap<&'a str, Vec<&'a Element>>>,
}

impl<'a> Document<'a> {
    pub fn new(top: &'a Element, file_size: usize) -> Self {
        let visits_left = Cell::new(MAX_VISITS[0] + MAX_VISITS[1] * file_size);
        Self { top, visits_left, found: RefCell::default() }
    }

    pub fn visit(&self, count: usize) -> Result<()> {
        let Some(left) = self.visits_left.get().checked_sub(count) else {
            refuse!("its references repeat too often, or lead in a circle; write it without them");
        };
        self.visits_left.set(left);
        Ok(())
    }

    /// The children of this `name`, with includes and references followed.
    pub fn children(&self, parent: &'a Element, name: &str) -> Result<Vec<&'a Element>> {
        let mut children = Vec::new();
        self.visit(parent.children.len())?;
        for child in &parent.children {
            if child.name != "include" {
                children.push(child);
            } else if let Some(file) = child.get("href").filter(|file| !file.is_empty()) {
                refuse!(
                    "includes the file \"{file:.100}\", and only data files are read; join the \
                     XML with `xmllint --xinclude`"
                );
            } else {
                let pointer = child.get("xpointer").unwrap_or_default();
                let inner = pointer.strip_prefix("xpointer(").and_then(|p| p.strip_suffix(')'));
                children.extend(self.select(inner.unwrap_or(pointer))?);
            }
        }
        children.retain(|child| child.name == name);
        children.into_iter().map(|child| self.follow(child)).collect()
    }

    fn follow(&self, mut element: &'a Element) -> Result<&'a Element> {
        while let Some(reference) = element.get("Reference") {
            let is_text = reference.eq_ignore_ascii_case("XML");
            element = self.select(if is_text { element.text.trim() } else { reference })?[0];
        }
        Ok(element)
    }

    /// At least one element. Steps are `/name` or `//name`, with tests in brackets.
    fn select(&self, path: &'a str) -> Result<Vec<&'a Element>> {
        self.visit(path.len())?;
        if let Some(found) = self.found.borrow().get(path) {
            self.visit(found.len())?;
            return Ok(found.clone());
        }
        let (mut found, mut rest) = (vec![self.top], path);
        while let Some(step) = rest.strip_prefix('/') {
            let mut searched = if step.starts_with('/') { 0 } else { usize::MAX };
            while let Some(&element) = found.get(searched) {
                self.visit(element.children.len())?;
                found.extend(&element.children);
                searched += 1;
            }
            let step = step.trim_start_matches('/');
            let (name, mut tests);
            (name, rest) = step.split_at(step.find(['/', '[']).unwrap_or(step.len()));
            tests = Vec::new();
            while let Some((test, after)) = rest.strip_prefix('[').and_then(|r| r.split_once(']')) {
                tests.push(test.trim());
                rest = after;
            }
            let mut next = Vec::new();
            for parent in found {
                self.visit((1 + parent.children.len()) * (1 + step.len() - rest.len()) / 8 + 1)?;
                let named = parent.children.iter().filter(|c| name == "*" || c.name == name);
                next.extend(tests.iter().fold(named.collect(), |kept, test| passing(kept, test)));
            }
            found = next;
        }
        if found.is_empty() || !rest.is_empty() || path.is_empty() {
            refuse!("the path \"{path:.100}\" leads to nothing in the file; write the file again");
        }
        self.found.borrow_mut().insert(path, found.clone());
        Ok(found)
    }
}

/// A test is a position from 1, `@key="value"`, or `self::A or self::B`.
fn passing<'a>(mut siblings: Vec<&'a Element>, test: &str) -> Vec<&'a Element> {
    if let Ok(position) = test.parse::<usize>() {
        return siblings.get(position.wrapping_sub(1)).into_iter().copied().collect();
    }
    let wanted = test.strip_prefix('@').and_then(|test| test.split_once('='));
    siblings.retain(|element| match wanted {
        Some((key, value)) => element.get(key.trim()) == Some(value.trim_matches([' ', '"', '\''])),
        None => {
            test.split(" or ").any(|one| one.trim().strip_prefix("self::") == Some(&element.name))
        }
    });
    siblings
}

/// In lower case, under the first of its `keys` that the element has. Versions differ in them.
pub fn keyword(element: &Element, keys: &[&str], default: &str) -> String {
    keys.iter().find_map(|key| element.get(key)).unwrap_or(default).to_ascii_lowercase()
}
