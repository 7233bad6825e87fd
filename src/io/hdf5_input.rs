//! Reads numbers from an HDF5 file that another program wrote, trusting none of its sizes.

use super::input::{self, MAX_COMPRESSION};
use crate::error::{Error, Result, refuse};
use hdf5::dataset::{DatasetCreate, Layout};
use hdf5::types::TypeDescriptor;
use hdf5::{Dataset, File, Selection};
use hdf5_sys::h5p::{H5Pget_virtual_count, H5Pget_virtual_dsetname, H5Pget_virtual_filename};
use rustc_hash::FxHashSet;
use std::path::{Path, PathBuf};

pub const SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";

/// Of virtual datasets. VTK needs two levels, for time steps and for partitions.
const MAX_NESTING: usize = 4;

pub struct Input {
    pub file: File,
    /// How many more numbers the files can hold. A dataset may claim any size and store nothing.
    allowance: usize,
    /// The files whose sizes are in the allowance.
    counted: FxHashSet<PathBuf>,
    /// The datasets, by file and name, that are known to have all their sources.
    whole: FxHashSet<(PathBuf, String)>,
    path: PathBuf,
}

pub fn unreadable(error: hdf5::Error) -> Error {
    if let Some(cause) = super::hdf5::system_error(&error) {
        return Error::System(format!("cannot be read: {cause}"));
    }
    Error::Input(format!("HDF5 cannot read it ({error}); close it elsewhere, or write it again"))
}

/// The file and its size.
fn open(path: &Path) -> Result<(File, usize)> {
    let size = input::open(path)?.1;
    Ok((File::open(path).map_err(unreadable)?, size as usize))
}

impl Input {
    pub fn open(path: &Path) -> Result<Self> {
        let (file, size) = open(path)?;
        let (path, allowance) = (path.to_owned(), size.saturating_mul(MAX_COMPRESSION));
        Ok(Self { file, allowance, counted: Default::default(), whole: Default::default(), path })
    }

    pub fn dataset(&mut self, name: &str) -> Result<Dataset> {
        let dataset = self.file.dataset(name).map_err(unreadable)?;
        self.check_storage(&dataset, &self.path.clone(), name, 0)?;
        Ok(dataset)
    }

    /// HDF5 gives zeros without a word for the part of a virtual dataset whose source is missing.
    fn check_storage(
        &mut self,
        set: &Dataset,
        path: &Path,
        name: &str,
        depth: usize,
    ) -> Result<()> {
        let key = (path.to_owned(), name.to_owned());
        if self.whole.contains(&key) {
            return Ok(());
        }
        let creation = set.dcpl().map_err(unreadable)?;
        if !creation.get_external().is_ok_and(|files| files.is_empty()) {
            refuse!("its numbers lie in a file that is not HDF5; copy them in with `h5repack`");
        } else if depth > MAX_NESTING {
            refuse!("its virtual datasets are nested more than {MAX_NESTING} deep, or in a circle");
        }
        let chunk = creation.chunk().unwrap_or_default();
        if count(&chunk) > self.allowance.max(1 << 24) {
            refuse!("it claims larger chunks than the file can hold; write it again");
        }
        if creation.layout() == Layout::Virtual {
            for [file_name, name] in virtual_sources(&creation) {
                let part = locate(path, &file_name);
                let about = |error: Error| error.about(format!("its part {}", part.display()));
                let (file, size) = open(&part).map_err(about)?;
                if self.counted.insert(part.clone()) {
                    self.allowance = self.allowance.saturating_add(size * MAX_COMPRESSION);
                }
                let set = file.dataset(&name).map_err(unreadable).map_err(about)?;
                self.check_storage(&set, &part, &name, depth + 1)?;
            }
        }
        self.whole.insert(key);
        Ok(())
    }

    /// The numbers in a `selection` of the dataset, with the last index running fastest.
    pub fn read(&mut self, dataset: &Dataset, selection: Selection) -> Result<Vec<f64>> {
        use TypeDescriptor::{Float, Integer, Unsigned};
        let kind = dataset.dtype().and_then(|kind| kind.to_descriptor());
        if !matches!(kind, Ok(Float(_) | Integer(_) | Unsigned(_))) {
            refuse!("it holds neither integers nor floats; write it as one of those");
        }
        let wanted = count(&selection.out_shape(dataset.shape()).map_err(unreadable)?);
        let Some(left) = self.allowance.checked_sub(wanted) else {
            refuse!("it claims more numbers than the file can hold; write it again");
        };
        self.allowance = left;
        if wanted == 0 {
            return Ok(Vec::new());
        }
        let values = dataset.read_slice::<f64, _, ndarray::IxDyn>(selection);
        Ok(values.map_err(unreadable)?.into_raw_vec_and_offset().0)
    }
}

/// The file and the dataset of each. The `hdf5` crate's own list fails on VTK's selections.
fn virtual_sources(creation: &DatasetCreate) -> impl Iterator<Item = [String; 2]> {
    let mut count = 0;
    // SAFETY: the property list is open.
    unsafe { H5Pget_virtual_count(creation.id(), &mut count) };
    (0..count).map(move |index| {
        [H5Pget_virtual_filename, H5Pget_virtual_dsetname].map(|get| {
            let mut name = [0_u8; 4096];
            // SAFETY: HDF5 writes at most the given number of bytes.
            let length = unsafe { get(creation.id(), index, name.as_mut_ptr().cast(), name.len()) };
            String::from_utf8_lossy(&name[..length.clamp(0, 4095) as usize]).into_owned()
        })
    })
}

/// How many numbers an array of this shape has.
pub fn count(shape: &[usize]) -> usize {
    shape.iter().fold(1, |count, &size| count.saturating_mul(size))
}

/// Where HDF5 finds the source file `name` of a virtual dataset in the file at `path`.
fn locate(path: &Path, name: &str) -> PathBuf {
    let (folder, name) = (path.parent().unwrap_or(Path::new("")), Path::new(name));
    if name == "." {
        return path.to_owned();
    }
    let short = name.file_name().filter(|_| name.is_absolute()).map_or(name, Path::new);
    let places = [folder.join(name), folder.join(short), short.to_owned()];
    places.iter().find_map(|place| place.canonicalize().ok()).unwrap_or_else(|| folder.join(name))
}
