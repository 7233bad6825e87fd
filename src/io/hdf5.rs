//! One HDF5 file written by all ranks together, with collective transfers.

use super::staged::Staged;
use crate::error::Result;
use crate::parallel::Comm;
use hdf5::dataset::FillTime;
use hdf5::types::TypeDescriptor;
use hdf5::{Dataset, Dataspace, File, H5Type};
use hdf5_sys::h5p::{
    H5FD_mpio_xfer_t, H5P_CLS_DATASET_XFER, H5Pclose, H5Pcreate, H5Pset_dxpl_mpio,
};
use hdf5_sys::h5s::{H5S_seloper_t, H5Sselect_hyperslab, H5Sselect_none};
use hdf5_sys::{h5a::H5Awrite, h5d::H5Dread, h5d::H5Dwrite, h5l::H5Lexists};
use std::ffi::CString;
use std::path::Path;
use std::ptr::null;

/// Room for the headers of all groups and datasets.
const OVERHEAD_BYTES: u64 = 1 << 15;

/// Every call is collective, and every rank passes the same names, sizes and attributes.
pub struct Writer {
    comm: Comm,
    file: File,
}

/// Has `fill` write about `bytes` of data, and no more, to a new file. Collective.
///
/// MPI-IO does not reliably report a full disk, so the space is claimed first. Other failures
/// end the job, because ranks inside a collective call cannot be told of them.
pub fn write(
    comm: Comm,
    staged: &Staged,
    bytes: u64,
    fill: impl FnOnce(&Writer) -> hdf5::Result<()>,
) -> Result<()> {
    let give_up = |error: &dyn std::fmt::Display| -> ! {
        eprintln!("mahdg-mpi: {error}");
        _ = std::fs::remove_file(staged.temporary());
        comm.abort(1)
    };
    let reserve = |file: &std::fs::File| staged.reserve(file, bytes + OVERHEAD_BYTES);
    let handle = comm.on_root(|| staged.create().and_then(|file| reserve(&file).map(|()| file)))?;
    if comm.is_root() {
        forget_semaphore(staged.temporary());
    }
    let written = || {
        // This version of the format has checksums on its headers.
        let file = File::with_options()
            .with_fapl(|access| {
                if comm.size() == 1 { access.sec2() } else { access.mpio(comm.raw(), None) }
                    .libver_v18()
            })
            .create(staged.temporary())?;
        // Creating the file gave the space back.
        handle.iter().try_for_each(reserve).unwrap_or_else(|error| give_up(&error));
        let writer = Writer { comm, file };
        fill(&writer)?;
        writer.file.close()
    };
    written().unwrap_or_else(|error| give_up(&staged.failure(error)));
    Ok(())
}

/// Open MPI takes a semaphore named after each file that it opens. A job killed just then leaves it
/// taken, and the node's next job to open a file of that name would wait for ever. It guards only
/// the shared file pointer, which HDF5 does not use.
fn forget_semaphore(path: &Path) {
    let file_name = path.file_name().unwrap_or_default().as_encoded_bytes();
    if let Ok(name) = CString::new([b"OMPIO_", file_name].concat()) {
        // SAFETY: the name ends with a zero byte.
        unsafe { libc::sem_unlink(name.as_ptr()) };
    }
}

impl Writer {
    pub fn group(&self, path: &str) -> hdf5::Result<()> {
        self.file.create_group(path).map(drop)
    }

    pub fn attribute(&self, group: &str, name: &str, values: &[i64]) -> hdf5::Result<()> {
        self.file
            .group(group)?
            .new_attr::<i64>()
            .shape(values.len())
            .create(name)?
            .write_raw(values)
    }

    /// VTK reads only a string of exactly its length.
    pub fn text_attribute(&self, group: &str, name: &str, text: &str) -> hdf5::Result<()> {
        let group = self.file.group(group)?;
        let attribute = group
            .new_attr_builder()
            .empty_as(TypeDescriptor::FixedAscii(text.len()))
            .create(name)?;
        // SAFETY: the attribute is one string of the text's length.
        check(unsafe { H5Awrite(attribute.id(), attribute.dtype()?.id(), text.as_ptr().cast()) })
    }

    pub fn scalar<T: H5Type>(&self, path: &str, value: T) -> hdf5::Result<()> {
        let dataset = self.file.new_dataset::<T>().create(path)?;
        if self.comm.is_root() { dataset.write_scalar(&value) } else { Ok(()) }
    }

    /// One string, or a list of them. Parallel HDF5 has only strings of fixed length.
    pub fn texts(&self, path: &str, texts: &[&str], shape: &[usize]) -> hdf5::Result<()> {
        let width = texts.iter().map(|text| text.len()).max().unwrap_or(0).max(1);
        let builder = self.file.new_dataset_builder().empty_as(TypeDescriptor::FixedUnicode(width));
        let dataset = builder.shape(shape).create(path)?;
        assert_eq!(dataset.size(), texts.len());
        let padded =
            texts.iter().flat_map(|text| text.bytes().chain(std::iter::repeat(0)).take(width));
        let bytes: Vec<u8> = padded.collect();
        if !self.comm.is_root() || bytes.is_empty() {
            return Ok(());
        }
        // SAFETY: `bytes` has `width` bytes for each of the dataset's strings.
        check(unsafe {
            H5Dwrite(dataset.id(), dataset.dtype()?.id(), 0, 0, 0, bytes.as_ptr().cast())
        })
    }

    /// Every rank's `rows` `[row, width]`, in rank order. A width of 1 gives one dimension.
    pub fn rows<T: H5Type>(&self, path: &str, rows: &[T], width: usize) -> hdf5::Result<()> {
        let count = (rows.len() / width) as u64;
        let (first, total) = (self.comm.offset(count), self.comm.sum(count) as usize);
        let shape = if width == 1 { vec![total] } else { vec![total, width] };
        let dataset =
            self.file.new_dataset::<T>().fill_time(FillTime::Never).shape(shape).create(path)?;
        // MPI counts bytes in 32 bits.
        let most_rows = (1 << 30) / (width * size_of::<T>());
        for turn in 0..self.comm.max(count).div_ceil(most_rows as u64) as usize {
            let piece = rows.chunks(most_rows * width).nth(turn).unwrap_or_default();
            write_collectively(
                &dataset,
                first + (turn * most_rows) as u64,
                piece,
                width,
                self.comm,
            )?;
        }
        Ok(())
    }
}

fn write_collectively<T: H5Type>(
    dataset: &Dataset,
    first: u64,
    rows: &[T],
    width: usize,
    comm: Comm,
) -> hdf5::Result<()> {
    let (start, count) = ([first, 0], [(rows.len() / width) as u64, width as u64]);
    let (in_file, in_memory) =
        (dataset.space()?, Dataspace::try_new(&[rows.len() / width, width][..dataset.ndim()])?);
    let datatype = hdf5::Datatype::from_type::<T>()?;
    // SAFETY: the memory space has the size of `rows`, and the selection has as many entries.
    unsafe {
        check(match rows.is_empty() {
            true => H5Sselect_none(in_file.id()),
            false => H5Sselect_hyperslab(
                in_file.id(),
                H5S_seloper_t::H5S_SELECT_SET,
                start.as_ptr(),
                null(),
                count.as_ptr(),
                null(),
            ),
        })?;
        let transfer = H5Pcreate(*H5P_CLS_DATASET_XFER);
        if comm.size() > 1 {
            H5Pset_dxpl_mpio(transfer, H5FD_mpio_xfer_t::H5FD_MPIO_COLLECTIVE);
        }
        let status = H5Dwrite(
            dataset.id(),
            datatype.id(),
            in_memory.id(),
            in_file.id(),
            transfer,
            rows.as_ptr().cast(),
        );
        H5Pclose(transfer);
        check(status)
    }
}

/// Reads a single string that [`Writer::texts`] wrote.
pub fn read_text(file: &File, path: &str) -> hdf5::Result<String> {
    let dataset = file.dataset(path)?;
    let datatype = dataset.dtype()?;
    let is_text =
        matches!(datatype.to_descriptor()?, TypeDescriptor::FixedUnicode(width) if width < 1 << 24);
    if !is_text || !dataset.is_scalar() {
        return Err(format!("{path} is not a string").into());
    }
    let mut bytes = vec![0u8; datatype.size()];
    // SAFETY: the dataset is one string of this length.
    check(unsafe { H5Dread(dataset.id(), datatype.id(), 0, 0, 0, bytes.as_mut_ptr().cast()) })?;
    Ok(String::from_utf8_lossy(&bytes).trim_end_matches('\0').to_owned())
}

/// Reads some rows of a table that must have this `shape`.
pub fn read_rows(
    file: &File,
    path: &str,
    shape: [usize; 2],
    rows: std::ops::Range<u64>,
) -> hdf5::Result<Vec<f64>> {
    let dataset = file.dataset(path)?;
    if dataset.shape() != shape {
        return Err(format!("{path} has the shape {:?}, not {shape:?}", dataset.shape()).into());
    } else if rows.is_empty() {
        return Ok(Vec::new());
    }
    let table = dataset.read_slice_2d::<f64, _>((rows.start as usize..rows.end as usize, ..))?;
    Ok(table.into_raw_vec_and_offset().0)
}

/// Unlike `link_exists`, this does not take a failed read for a no.
pub fn contains(file: &File, path: &str) -> hdf5::Result<bool> {
    let path = CString::new(path).map_err(|error| error.to_string())?;
    // SAFETY: the path ends with a zero byte.
    let answer = unsafe { H5Lexists(file.id(), path.as_ptr(), 0) };
    check(answer).map(|()| answer > 0)
}

/// The failed system call behind an error, which HDF5 gives only as text.
pub fn system_error(error: &hdf5::Error) -> Option<std::io::Error> {
    error.stack()?.iter().find_map(|frame| {
        let (number, _) = frame.desc().rsplit_once("errno = ")?.1.split_once(',')?;
        number.parse().ok().map(std::io::Error::from_raw_os_error)
    })
}

fn check(status: i32) -> hdf5::Result<()> {
    if status < 0 { Err(hdf5::Error::query().unwrap_or_else(|error| error)) } else { Ok(()) }
}
