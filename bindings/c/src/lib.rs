//! The functions of `mahdg.h`, which says what their pointers must point to.
//!
//! A rank that returned early would leave the others waiting. So a null array or text goes on as an
//! empty one, for the mover to refuse on all ranks.

mod status;

use mahdg_mpi::{Mesh, Mover};
use status::{Failure, c_string, status};
use std::borrow::Cow;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::ptr::{null, null_mut, slice_from_raw_parts, slice_from_raw_parts_mut};

struct Handle {
    mover: Mover,
    summary: CString,
}

type Density = unsafe extern "C" fn(*mut c_void, usize, *const f64, *mut f64) -> c_int;

/// Of an array, or zero if there can be no such array.
fn length<T>(rows: usize, width: c_int) -> usize {
    let length = usize::try_from(width).ok().and_then(|width| width.checked_mul(rows));
    length.filter(|&length| length <= isize::MAX as usize / size_of::<T>()).unwrap_or(0)
}

unsafe fn array<'a, T>(first: *const T, rows: usize, width: c_int) -> &'a [T] {
    unsafe { slice_from_raw_parts(first, length::<T>(rows, width)).as_ref() }.unwrap_or_default()
}

unsafe fn optional<'a, T>(first: *const T, count: usize) -> Option<&'a [T]> {
    (count > 0 || !first.is_null()).then(|| unsafe { array(first, count, 1) })
}

unsafe fn indices(first: *const i64, rows: usize, width: c_int) -> Vec<usize> {
    match unsafe { array(first, rows, width) } {
        // Missing cells must not pass for an empty rank.
        [] if rows > 0 => vec![usize::MAX; width.clamp(1, 1000) as usize],
        given => given.iter().map(|&index| index as usize).collect(),
    }
}

unsafe fn text<'a>(first: *const c_char) -> Cow<'a, str> {
    if first.is_null() { "".into() } else { unsafe { CStr::from_ptr(first) }.to_string_lossy() }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mahdg_mesh_create(
    dimension: c_int,
    count: usize,
    points: *const f64,
    id_count: usize,
    node_ids: *const u64,
) -> *mut Mesh {
    let mut mesh = null_mut();
    status(|| {
        let (points, ids) =
            unsafe { (array(points, count, dimension), optional(node_ids, id_count)) };
        mesh = Box::into_raw(Mesh::new(dimension as usize, points, ids).into());
        Ok(())
    });
    mesh
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mahdg_mesh_add_cells(
    mesh: Option<&mut Mesh>,
    cell_type: *const c_char,
    count: usize,
    width: c_int,
    nodes: *const i64,
    group_count: usize,
    groups: *const i64,
) {
    let Some(mesh) = mesh else { return };
    status(|| unsafe {
        let (nodes, groups) = (indices(nodes, count, width), optional(groups, group_count));
        mesh.add_cells(&text(cell_type), width as usize, &nodes, groups);
        Ok(())
    });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mahdg_mesh_add_boundary(
    mesh: Option<&mut Mesh>,
    name: *const c_char,
    cell_type: *const c_char,
    count: usize,
    width: c_int,
    nodes: *const i64,
) {
    let Some(mesh) = mesh else { return };
    status(|| unsafe {
        let nodes = indices(nodes, count, width);
        mesh.add_boundary(&text(name), &text(cell_type), width as usize, &nodes);
        Ok(())
    });
}

#[unsafe(no_mangle)]
extern "C" fn mahdg_mesh_free(_mesh: Option<Box<Mesh>>) {}

unsafe fn create(
    mesh: Option<&Mesh>,
    target: *mut *mut Handle,
    new: impl FnOnce(&Mesh) -> Result<Mover, mahdg_mpi::Error>,
) -> c_int {
    let put = |handle| (!target.is_null()).then(|| unsafe { target.write(handle) });
    put(null_mut());
    status(|| {
        let no_mesh = Mesh::new(0, &[], None);
        let mover = new(mesh.filter(|_| !target.is_null()).unwrap_or(&no_mesh))?;
        put(Box::into_raw(Handle { summary: c_string(mover.summary()), mover }.into()));
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mahdg_create(
    mesh: Option<&Mesh>,
    settings: *const c_char,
    mover: *mut *mut Handle,
) -> c_int {
    unsafe { create(mesh, mover, |mesh| Mover::new(mesh, &text(settings))) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mahdg_create_on(
    communicator: c_int,
    mesh: Option<&Mesh>,
    settings: *const c_char,
    mover: *mut *mut Handle,
) -> c_int {
    unsafe {
        create(mesh, mover, |mesh| Mover::on_communicator(communicator, mesh, &text(settings)))
    }
}

fn given(handle: Option<&mut Handle>) -> Result<&mut Handle, Failure> {
    handle.ok_or_else(|| Failure::input("the mover is NULL"))
}

fn adapt(
    handle: Option<&mut Handle>,
    call: impl FnOnce(&mut Mover) -> Result<(), mahdg_mpi::Error>,
) -> c_int {
    status(|| {
        let Handle { mover, summary } = given(handle)?;
        call(mover)?;
        *summary = c_string(mover.summary());
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mahdg_adapt_to_formula(
    handle: Option<&mut Handle>,
    formula: *const c_char,
) -> c_int {
    adapt(handle, |mover| mover.adapt_to_formula(&unsafe { text(formula) }))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mahdg_adapt_to_function(
    handle: Option<&mut Handle>,
    density: Option<Density>,
    context: *mut c_void,
) -> c_int {
    let function = |points: &[f64], values: &mut [f64]| {
        let density = density.ok_or("it is NULL")?;
        match unsafe { density(context, values.len(), points.as_ptr(), values.as_mut_ptr()) } {
            0 => Ok(()),
            code => Err(format!("it returned {code}")),
        }
    };
    adapt(handle, |mover| mover.adapt_to_function(function))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mahdg_adapt_to_values(
    handle: Option<&mut Handle>,
    count: usize,
    components: c_int,
    values: *const f64,
    monitor: *const c_char,
) -> c_int {
    adapt(handle, |mover| unsafe {
        mover.adapt_to_values(components as usize, array(values, count, components), &text(monitor))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mahdg_transfer(
    handle: Option<&mut Handle>,
    count: usize,
    components: c_int,
    values: *mut f64,
) -> c_int {
    let values = slice_from_raw_parts_mut(values, length::<f64>(count, components));
    let values = unsafe { values.as_mut() }.unwrap_or_default();
    status(|| Ok(given(handle)?.mover.transfer(components as usize, values)?))
}

#[unsafe(no_mangle)]
extern "C" fn mahdg_points(handle: Option<&Handle>) -> *const f64 {
    handle.map_or(null(), |handle| handle.mover.points().as_ptr())
}

#[unsafe(no_mangle)]
extern "C" fn mahdg_summary(handle: Option<&Handle>) -> *const c_char {
    handle.map_or(c"{}".as_ptr(), |handle| handle.summary.as_ptr())
}

#[unsafe(no_mangle)]
extern "C" fn mahdg_free(handle: Option<Box<Handle>>) {
    status(|| {
        drop(handle);
        Ok(())
    });
}
