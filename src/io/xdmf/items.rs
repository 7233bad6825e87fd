//! The numbers of a `DataItem`: in the XML, in an HDF5 file, or in a raw binary file.

use super::document::{Document, keyword};
use crate::error::{Result, refuse};
use crate::io::crash_guard::CrashGuard;
use crate::io::hdf5_input::{self, count};
use crate::io::input::{self, MAX_COMPRESSION, damaged};
use crate::io::vtk::{Number, ascii, whole};
use crate::io::xml::Element;
use hdf5::{Hyperslab, Selection, SliceOrIndex};
use std::collections::hash_map::{Entry, HashMap};
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

pub struct Items<'a> {
    pub document: &'a Document<'a>,
    /// Of the XML file.
    path: &'a Path,
    /// The data files so far; those of HDF5 stay open.
    files: HashMap<PathBuf, Option<hdf5_input::Input>>,
    /// How many more numbers the files can hold. Many items may name the same ones.
    allowance: usize,
}

impl<'a> Items<'a> {
    pub fn new(document: &'a Document<'a>, path: &'a Path, file_size: usize) -> Self {
        Self { document, path, files: HashMap::new(), allowance: MAX_COMPRESSION * file_size }
    }

    /// The values of each item below `parent`.
    pub fn below(&mut self, parent: &'a Element) -> Result<Vec<Vec<f64>>> {
        let items = self.document.children(parent, "DataItem")?;
        items.into_iter().map(|item| self.values(item)).collect()
    }

    /// Those of its only item.
    pub fn only(&mut self, parent: &'a Element) -> Result<Vec<f64>> {
        match <[_; 1]>::try_from(self.below(parent)?) {
            Ok([values]) => Ok(values),
            Err(_) => Err(damaged(format!("a <{}> needs exactly one DataItem", parent.name))),
        }
    }

    pub fn spend(&mut self, numbers: usize) -> Result<()> {
        let Some(left) = self.allowance.checked_sub(numbers) else {
            refuse!("claims more numbers than its files can hold; write it again");
        };
        self.allowance = left;
        Ok(())
    }

    fn values(&mut self, item: &'a Element) -> Result<Vec<f64>> {
        match keyword(item, &["ItemType", "Type"], "uniform").as_str() {
            "uniform" => self.uniform(item, Selection::All),
            "hyperslab" => {
                let [ranges, data] = self.document.children(item, "DataItem")?[..] else {
                    return Err(damaged("a HyperSlab needs two DataItems"));
                };
                let selection = hyperslab(&self.uniform(ranges, Selection::All)?)?;
                self.uniform(data, selection)
            }
            other => refuse!(
                "has a DataItem of the type \"{other:.40}\", which is not read; open the file in \
                 ParaView, and save it as .vtu"
            ),
        }
    }

    fn uniform(&mut self, item: &Element, selection: Selection) -> Result<Vec<f64>> {
        let format = keyword(item, &["Format"], "xml");
        let values = match format.as_str() {
            "hdf" => self.hdf5(item.text.trim(), selection)?,
            _ if selection != Selection::All => {
                refuse!("has a HyperSlab of data that are not in HDF5, which is not read")
            }
            "xml" => {
                self.spend(item.text.len())?;
                ascii(item.text.as_bytes(), false, count(&dimensions(item)?))?
            }
            "binary" => {
                let path = input::beside(self.path, item.text.trim());
                self.binary(item, &path).map_err(|error| error.about(path.display()))?
            }
            _ => refuse!("has data in the format \"{format:.40}\"; write XML, HDF or Binary"),
        };
        self.spend(values.len())?;
        Ok(values)
    }

    /// Adds a file's size to the allowance, the first time.
    fn note(&mut self, path: &Path) -> Result<&mut Option<hdf5_input::Input>> {
        let size = input::open(path)?.1 as usize;
        Ok(match self.files.entry(path.canonicalize().map_err(input::unreadable)?) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                self.allowance = self.allowance.saturating_add(MAX_COMPRESSION * size);
                entry.insert(None)
            }
        })
    }

    fn hdf5(&mut self, address: &str, selection: Selection) -> Result<Vec<f64>> {
        let split = address.find(":/").or(address.rfind(':'));
        let Some((file, name)) = split.map(|colon| (&address[..colon], &address[colon + 1..]))
        else {
            return Err(damaged(format!("\"{address:.100}\" is not of the form file.h5:/dataset")));
        };
        let path = input::beside(self.path, file.trim());
        let _guard = CrashGuard::new(&path);
        let read = || {
            let input = match self.note(&path)? {
                Some(input) => input,
                slot => slot.insert(hdf5_input::Input::open(&path)?),
            };
            let dataset = input.dataset(name.trim())?;
            input.read(&dataset, selection)
        };
        read().map_err(|error| error.about(format!("{}:{name:.100}", path.display())))
    }

    fn binary(&mut self, item: &Element, path: &Path) -> Result<Vec<f64>> {
        let size: usize = item.get("Precision").unwrap_or("4").parse().unwrap_or(0);
        let number = match keyword(item, &["NumberType", "DataType"], "float").as_str() {
            "char" => Number::Signed(1),
            "uchar" => Number::Unsigned(1),
            family => Number::named(&format!("{family}{}", size.saturating_mul(8)))?,
        };
        if keyword(item, &["Compression"], "raw") != "raw" {
            refuse!("is compressed, which is not read; write it raw, or as HDF5");
        }
        self.note(path)?;
        let (mut file, size) = input::open(path)?;
        let start: u64 = item.get("Seek").unwrap_or("0").parse().unwrap_or(u64::MAX);
        let length = count(&dimensions(item)?).saturating_mul(number.size());
        if start.saturating_add(length as u64) > size {
            return Err(damaged(format!("{length} bytes are promised but missing")));
        }
        let mut bytes = vec![0; length];
        let read = file.seek(SeekFrom::Start(start)).and_then(|_| file.read_exact(&mut bytes));
        read.map_err(input::unreadable)?;
        Ok(number.decode(&bytes, keyword(item, &["Endian"], "little") == "big"))
    }
}

/// With the slowest first.
pub fn dimensions(element: &Element) -> Result<Vec<usize>> {
    let text = element.get("Dimensions").or(element.get("NumberOfElements")).unwrap_or_default();
    let sizes: Option<Vec<_>> = text.split_whitespace().map(|size| size.parse().ok()).collect();
    let missing = || damaged(format!("a <{}> has the Dimensions \"{text:.40}\"", element.name));
    sizes.filter(|sizes| !sizes.is_empty()).ok_or_else(missing)
}

/// From all starts, then all strides, then all counts.
fn hyperslab(ranges: &[f64]) -> Result<Selection> {
    let rank = ranges.len() / 3;
    let slice = |axis: usize| {
        let [start, step, count] = [0, 1, 2].map(|k| whole(ranges[k * rank + axis], "a HyperSlab"));
        Ok(SliceOrIndex::SliceCount { start: start?, step: step?.max(1), count: count?, block: 1 })
    };
    Ok(Hyperslab::from((0..rank).map(slice).collect::<Result<Vec<_>>>()?).into())
}
