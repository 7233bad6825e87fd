//! One HDF5 file written by all ranks together, with collective transfers.

use super::staged::{Alias, Extent, LOST, Staged, start_writeback};
use crate::error::Result;
use crate::parallel::{Comm, MpiIo};
use bytemuck::Pod;
use hdf5::dataset::FillTime;
use hdf5::types::TypeDescriptor;
use hdf5::{Dataset, Dataspace, File, H5Type, MinorErrorCode};
use hdf5_sys::h5p::{
    H5FD_mpio_xfer_t, H5P_CLS_DATASET_XFER, H5Pclose, H5Pcreate, H5Pset_dxpl_mpio,
};
use hdf5_sys::h5s::{H5S_seloper_t, H5Sselect_hyperslab, H5Sselect_none};
use hdf5_sys::{
    h5a::H5Awrite, h5d::H5Dread, h5d::H5Dwrite, h5f::H5Fget_vfd_handle, h5l::H5Lexists,
};
use std::cell::RefCell;
use std::ffi::CString;
use std::io::{self, Write};
use std::path::Path;
use std::ptr::{null, null_mut};

/// Room for the headers of all groups and datasets.
const OVERHEAD_BYTES: u64 = 1 << 15;

/// The path of a group or dataset, and where its data start if it has any.
type Object = (String, Option<u64>);

/// Every call is collective, and every rank passes the same names, sizes and attributes.
pub struct Writer {
    comm: Comm,
    file: File,
    /// The same file, past HDF5.
    handle: std::fs::File,
    objects: RefCell<Vec<Object>>,
    /// The data that this rank wrote.
    extents: RefCell<Vec<Extent>>,
}

/// Has `fill` write about `bytes` of data, and no more, to a new file. Collective.
///
/// MPI-IO does not reliably report a failed write, so the space is claimed first and the file is
/// read back afterwards. A failure in between ends the job, because ranks inside a collective call
/// cannot be told of it.
pub fn write(
    comm: Comm,
    staged: &Staged,
    bytes: u64,
    fill: impl FnOnce(&Writer) -> hdf5::Result<()>,
) -> Result<()> {
    let (failure, temporary) = (staged.failure(""), staged.temporary().to_owned());
    let give_up = move |cause: &str| -> ! {
        _ = io::stderr().write_all(format!("mahdg-mpi: {failure}{cause}\n").as_bytes());
        _ = std::fs::remove_file(&temporary);
        comm.abort(1)
    };
    let fail = |error: hdf5::Error| -> ! {
        give_up(&match system_error(&error) {
            Some(cause) => cause.to_string(),
            None if error.contains_minor(MinorErrorCode::WriteError) => format!("{LOST} ({error})"),
            None => error.to_string(),
        })
    };
    let alias = staged.agree(Alias::new(staged.temporary()))?;
    let verify = |handle, extents: &[Extent], objects: &[Object]| {
        staged.verify(handle, extents)?;
        staged.agree(if comm.is_root() { find_objects(&alias.path, objects) } else { Ok(()) })
    };

    // Creating the file in parallel would give the reserved space back.
    let handle = comm.on_root(|| staged.create())?;
    if comm.is_root() {
        let empty = access(comm, None).create(&alias.path);
        empty.and_then(File::close).unwrap_or_else(|error| fail(error));
    }
    verify(handle, &[], &[("/".to_owned(), None)])?;

    let handle = staged.reserve(bytes + OVERHEAD_BYTES)?;
    let mpi_io = (comm.size() > 1).then(|| MpiIo::prepare(&alias.path));
    let file =
        access(comm, mpi_io.as_ref()).open_rw(&alias.path).unwrap_or_else(|error| fail(error));
    if let Some(mpi_io) = &mpi_io {
        let (mut inner, give_up) = (null_mut(), give_up.clone());
        // SAFETY: with this driver, HDF5 points to the handle of the open MPI file.
        unsafe {
            check(H5Fget_vfd_handle(file.id(), 0, &mut inner)).unwrap_or_else(|error| fail(error));
            mpi_io.on_error(*inner.cast(), move |cause| give_up(&format!("{LOST} ({cause})")));
        }
    }
    let writer =
        Writer { comm, file, handle, objects: RefCell::default(), extents: RefCell::default() };
    // Dropping the file is collective, so a rank that has failed must not get that far.
    fill(&writer).unwrap_or_else(|error| fail(error));
    writer.file.close().unwrap_or_else(|error| fail(error));
    verify(Some(writer.handle), &writer.extents.into_inner(), &writer.objects.into_inner())
}

fn access(comm: Comm, mpi_io: Option<&MpiIo>) -> hdf5::FileBuilder {
    let mut builder = File::with_options();
    // This version of the format has checksums on its headers.
    let access = builder.fapl().libver_v18();
    match mpi_io {
        // Open MPI raises an error only for collective writes.
        Some(mpi_io) => access.mpio(comm.raw(), Some(mpi_io.hints)).coll_metadata_write(true),
        // Buffered data would be written when a dataset is dropped, which reports no error.
        None => access.sec2().sieve_buf_size(0),
    };
    builder
}

/// Opening an object checks the checksums of its header, which holds its attributes.
fn find_objects(path: &Path, objects: &[Object]) -> io::Result<()> {
    let lost = || io::Error::other(LOST);
    let cause = |error| system_error(&error).unwrap_or_else(lost);
    let file = File::open(path).map_err(cause)?;
    let start_of = |path: &str| match file.loc_type_by_name(path)? {
        hdf5::LocationType::Dataset => Ok(file.dataset(path)?.offset()),
        _ => Ok(None),
    };
    objects.iter().try_for_each(|(path, start)| {
        if start_of(path).map_err(cause)? == *start { Ok(()) } else { Err(lost()) }
    })
}

impl Writer {
    /// Notes that this rank wrote `bytes`, so far into the dataset.
    fn record(&self, path: &str, dataset: &Dataset, offset: u64, bytes: &[u8]) {
        let start = dataset.offset();
        self.objects.borrow_mut().push((path.to_owned(), start));
        let start = start.filter(|_| !bytes.is_empty());
        self.extents.borrow_mut().extend(start.map(|start| Extent::new(start + offset, bytes)));
    }

    pub fn group(&self, path: &str) -> hdf5::Result<()> {
        self.objects.borrow_mut().push((path.to_owned(), None));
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
        let datatype = attribute.dtype()?;
        // SAFETY: the attribute is one string of the text's length.
        check(unsafe { H5Awrite(attribute.id(), datatype.id(), text.as_ptr().cast()) })
    }

    pub fn scalar<T: H5Type + Pod>(&self, path: &str, value: T) -> hdf5::Result<()> {
        let dataset = self.file.new_dataset::<T>().create(path)?;
        if self.comm.is_root() {
            dataset.write_scalar(&value)?;
            self.record(path, &dataset, 0, bytemuck::bytes_of(&value));
        }
        Ok(())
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
        if self.comm.is_root() && !bytes.is_empty() {
            let datatype = dataset.dtype()?;
            // SAFETY: `bytes` has `width` bytes for each of the dataset's strings.
            check(unsafe {
                H5Dwrite(dataset.id(), datatype.id(), 0, 0, 0, bytes.as_ptr().cast())
            })?;
        }
        self.record(path, &dataset, 0, if self.comm.is_root() { &bytes } else { &[] });
        Ok(())
    }

    /// Every rank's `rows` `[row, width]`, in rank order. A width of 1 gives one dimension.
    pub fn rows<T: H5Type + Pod>(&self, path: &str, rows: &[T], width: usize) -> hdf5::Result<()> {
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
        start_writeback(&self.handle);
        let offset = first * (width * size_of::<T>()) as u64;
        self.record(path, &dataset, offset, bytemuck::cast_slice(rows));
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
        let written = check(status);
        H5Pclose(transfer);
        written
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
pub fn system_error(error: &hdf5::Error) -> Option<io::Error> {
    error.stack()?.iter().find_map(|frame| {
        let (number, _) = frame.desc().rsplit_once("errno = ")?.1.split_once(',')?;
        number.parse().ok().map(io::Error::from_raw_os_error)
    })
}

/// Any other call to HDF5 before this one would erase the cause.
fn check(status: i32) -> hdf5::Result<()> {
    if status < 0 { Err(hdf5::Error::query().unwrap_or_else(|error| error)) } else { Ok(()) }
}
