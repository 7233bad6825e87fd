! The C interface on Fortran's arrays and strings; mahdg.h says what each call does.
! Each column of an array is one point or one cell, and indices count from 1.
module mahdg
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: mahdg_mesh, mahdg_mover, mahdg_density, mahdg_message

  integer, parameter, public :: mahdg_ok = 0, mahdg_system_error = 1, mahdg_input_error = 2, &
                                mahdg_not_converged = 3

  type :: mahdg_mesh
    private
    type(c_ptr) :: handle = c_null_ptr
    integer :: extents(2) = 0
  contains
    procedure :: create => mesh_create
    procedure :: add_cells => mesh_add_cells
    procedure :: add_boundary => mesh_add_boundary
    procedure :: free => mesh_free
  end type

  type :: mahdg_mover
    private
    type(c_ptr) :: handle = c_null_ptr
    integer :: extents(2) = 0
  contains
    procedure :: create, adapt_to_formula, adapt_to_function, points, summary, free
    procedure, private :: adapt_to_scalar, adapt_to_vector, transfer_scalar, transfer_vector
    generic :: adapt_to_values => adapt_to_scalar, adapt_to_vector
    generic :: transfer => transfer_scalar, transfer_vector
  end type

  abstract interface
    ! A status other than 0 ends the call.
    subroutine mahdg_density(points, values, status)
      import
      real(c_double), intent(in) :: points(:, :)
      real(c_double), intent(out) :: values(:)
      integer, intent(out) :: status
    end subroutine
  end interface

  type :: callback
    procedure(mahdg_density), pointer, nopass :: density
    integer :: dimension
  end type

  interface
    type(c_ptr) function c_message() bind(c, name="mahdg_message")
      import
    end function

    type(c_ptr) function c_mesh_create(dimension, count, points, id_count, node_ids) &
      bind(c, name="mahdg_mesh_create")
      import
      integer(c_int), value :: dimension
      integer(c_size_t), value :: count, id_count
      real(c_double), intent(in) :: points(*)
      integer(c_int64_t), intent(in), optional :: node_ids(*)
    end function

    subroutine c_add_cells(mesh, cell_type, count, width, nodes, group_count, groups) &
      bind(c, name="mahdg_mesh_add_cells")
      import
      type(c_ptr), value :: mesh
      character(kind=c_char), intent(in) :: cell_type(*)
      integer(c_size_t), value :: count, group_count
      integer(c_int), value :: width
      integer(c_int64_t), intent(in) :: nodes(*)
      integer(c_int64_t), intent(in), optional :: groups(*)
    end subroutine

    subroutine c_add_boundary(mesh, name, cell_type, count, width, nodes) &
      bind(c, name="mahdg_mesh_add_boundary")
      import
      type(c_ptr), value :: mesh
      character(kind=c_char), intent(in) :: name(*), cell_type(*)
      integer(c_size_t), value :: count
      integer(c_int), value :: width
      integer(c_int64_t), intent(in) :: nodes(*)
    end subroutine

    subroutine c_mesh_free(mesh) bind(c, name="mahdg_mesh_free")
      import
      type(c_ptr), value :: mesh
    end subroutine

    integer(c_int) function c_create(mesh, settings, mover) bind(c, name="mahdg_create")
      import
      type(c_ptr), value :: mesh
      character(kind=c_char), intent(in) :: settings(*)
      type(c_ptr), intent(out) :: mover
    end function

    integer(c_int) function c_create_on(comm, mesh, settings, mover) bind(c, name="mahdg_create_on")
      import
      integer(c_int), value :: comm
      type(c_ptr), value :: mesh
      character(kind=c_char), intent(in) :: settings(*)
      type(c_ptr), intent(out) :: mover
    end function

    integer(c_int) function c_to_formula(mover, formula) bind(c, name="mahdg_adapt_to_formula")
      import
      type(c_ptr), value :: mover
      character(kind=c_char), intent(in) :: formula(*)
    end function

    integer(c_int) function c_to_function(mover, density, context) &
      bind(c, name="mahdg_adapt_to_function")
      import
      type(c_ptr), value :: mover, context
      type(c_funptr), value :: density
    end function

    integer(c_int) function c_to_values(mover, count, components, values, monitor) &
      bind(c, name="mahdg_adapt_to_values")
      import
      type(c_ptr), value :: mover
      integer(c_size_t), value :: count
      integer(c_int), value :: components
      real(c_double), intent(in) :: values(*)
      character(kind=c_char), intent(in) :: monitor(*)
    end function

    integer(c_int) function c_transfer(mover, count, components, values) &
      bind(c, name="mahdg_transfer")
      import
      type(c_ptr), value :: mover
      integer(c_size_t), value :: count
      integer(c_int), value :: components
      real(c_double), intent(inout) :: values(*)
    end function

    type(c_ptr) function c_points(mover) bind(c, name="mahdg_points")
      import
      type(c_ptr), value :: mover
    end function

    type(c_ptr) function c_summary(mover) bind(c, name="mahdg_summary")
      import
      type(c_ptr), value :: mover
    end function

    subroutine c_free(mover) bind(c, name="mahdg_free")
      import
      type(c_ptr), value :: mover
    end subroutine

    integer(c_size_t) function c_length(text) bind(c, name="strlen")
      import
      type(c_ptr), value :: text
    end function
  end interface

contains

  function mahdg_message() result(text)
    character(:), allocatable :: text
    text = from_c(c_message())
  end function

  subroutine mesh_create(mesh, points, node_ids)
    class(mahdg_mesh), intent(inout) :: mesh
    real(c_double), intent(in) :: points(:, :)
    integer(c_int64_t), intent(in), optional :: node_ids(:)
    integer(c_int64_t), allocatable :: ids(:)
    integer(c_size_t) :: id_count
    call mesh%free()
    id_count = 0
    if (present(node_ids)) then
      allocate (ids, source=node_ids)
      id_count = size(ids)
    end if
    mesh%extents = shape(points)
    mesh%handle = c_mesh_create(size(points, 1, c_int), size(points, 2, c_size_t), points, id_count, ids)
  end subroutine

  subroutine mesh_add_cells(mesh, cell_type, nodes, groups)
    class(mahdg_mesh), intent(inout) :: mesh
    character(*), intent(in) :: cell_type
    integer, intent(in) :: nodes(:, :)
    integer, intent(in), optional :: groups(:)
    integer(c_int64_t), allocatable :: wide(:)
    integer(c_size_t) :: group_count
    group_count = 0
    if (present(groups)) then
      allocate (wide, source=int(groups, c_int64_t))
      group_count = size(wide)
    end if
    call c_add_cells(mesh%handle, to_c(cell_type), size(nodes, 2, c_size_t), size(nodes, 1, c_int), &
                     nodes - 1_c_int64_t, group_count, wide)
  end subroutine

  subroutine mesh_add_boundary(mesh, name, cell_type, nodes)
    class(mahdg_mesh), intent(inout) :: mesh
    character(*), intent(in) :: name, cell_type
    integer, intent(in) :: nodes(:, :)
    call c_add_boundary(mesh%handle, to_c(name), to_c(cell_type), size(nodes, 2, c_size_t), &
                        size(nodes, 1, c_int), nodes - 1_c_int64_t)
  end subroutine

  subroutine mesh_free(mesh)
    class(mahdg_mesh), intent(inout) :: mesh
    call c_mesh_free(mesh%handle)
    mesh%handle = c_null_ptr
  end subroutine

  ! Without comm the mover is for this process alone. With mpi_f08, pass comm%mpi_val.
  subroutine create(mover, mesh, status, settings, comm)
    class(mahdg_mover), intent(inout) :: mover
    type(mahdg_mesh), intent(in) :: mesh
    integer, intent(out) :: status
    character(*), intent(in), optional :: settings
    integer, intent(in), optional :: comm
    call mover%free()
    if (present(comm)) then
      status = c_create_on(int(comm, c_int), mesh%handle, to_c(settings), mover%handle)
    else
      status = c_create(mesh%handle, to_c(settings), mover%handle)
    end if
    if (status == mahdg_ok) mover%extents = mesh%extents
  end subroutine

  subroutine adapt_to_formula(mover, formula, status)
    class(mahdg_mover), intent(inout) :: mover
    character(*), intent(in) :: formula
    integer, intent(out) :: status
    status = c_to_formula(mover%handle, to_c(formula))
  end subroutine

  subroutine adapt_to_function(mover, density, status)
    class(mahdg_mover), intent(inout) :: mover
    procedure(mahdg_density) :: density
    integer, intent(out) :: status
    type(callback), target :: context
    context%density => density
    context%dimension = mover%extents(1)
    status = c_to_function(mover%handle, c_funloc(call_back), c_loc(context))
  end subroutine

  integer(c_int) function call_back(context, count, points, values) bind(c, name="")
    type(c_ptr), value :: context, points
    integer(c_size_t), value :: count
    real(c_double), intent(out) :: values(count)
    type(callback), pointer :: given
    real(c_double), pointer :: places(:, :)
    integer :: status
    call c_f_pointer(context, given)
    call c_f_pointer(points, places, [int(given%dimension, c_size_t), count])
    call given%density(places, values, status)
    call_back = int(status, c_int)
  end function

  subroutine adapt_to_scalar(mover, values, status, monitor)
    class(mahdg_mover), intent(inout) :: mover
    real(c_double), intent(in) :: values(:)
    integer, intent(out) :: status
    character(*), intent(in), optional :: monitor
    status = c_to_values(mover%handle, size(values, 1, c_size_t), 1_c_int, values, to_c(monitor))
  end subroutine

  subroutine adapt_to_vector(mover, values, status, monitor)
    class(mahdg_mover), intent(inout) :: mover
    real(c_double), intent(in) :: values(:, :)
    integer, intent(out) :: status
    character(*), intent(in), optional :: monitor
    status = c_to_values(mover%handle, size(values, 2, c_size_t), size(values, 1, c_int), values, &
                         to_c(monitor))
  end subroutine

  subroutine transfer_scalar(mover, values, status)
    class(mahdg_mover), intent(in) :: mover
    real(c_double), intent(inout) :: values(:)
    integer, intent(out) :: status
    status = c_transfer(mover%handle, size(values, 1, c_size_t), 1_c_int, values)
  end subroutine

  subroutine transfer_vector(mover, values, status)
    class(mahdg_mover), intent(in) :: mover
    real(c_double), intent(inout) :: values(:, :)
    integer, intent(out) :: status
    status = c_transfer(mover%handle, size(values, 2, c_size_t), size(values, 1, c_int), values)
  end subroutine

  function points(mover) result(copy)
    class(mahdg_mover), intent(in) :: mover
    real(c_double), allocatable :: copy(:, :)
    real(c_double), pointer :: kept(:, :)
    allocate (copy(mover%extents(1), mover%extents(2)))
    if (size(copy) == 0) return
    call c_f_pointer(c_points(mover%handle), kept, mover%extents)
    copy = kept
  end function

  function summary(mover) result(text)
    class(mahdg_mover), intent(in) :: mover
    character(:), allocatable :: text
    text = from_c(c_summary(mover%handle))
  end function

  subroutine free(mover)
    class(mahdg_mover), intent(inout) :: mover
    call c_free(mover%handle)
    mover%handle = c_null_ptr
    mover%extents = 0
  end subroutine

  function to_c(text) result(terminated)
    character(*), intent(in), optional :: text
    character(:, c_char), allocatable :: terminated
    terminated = c_null_char
    if (present(text)) terminated = trim(text)//c_null_char
  end function

  function from_c(first) result(text)
    type(c_ptr), intent(in) :: first
    character(:), allocatable :: text
    character(kind=c_char), pointer :: letters(:)
    integer :: k
    call c_f_pointer(first, letters, [c_length(first)])
    allocate (character(size(letters)) :: text)
    do k = 1, size(letters)
      text(k:k) = letters(k)
    end do
  end function
end module
