! A solver's use of the Fortran module; see test_library_languages.py.
module densities
  use, intrinsic :: iso_c_binding, only: c_double
  implicit none
  real(c_double) :: factor = 1
  integer :: code = 0
contains
  subroutine front(points, values, status)
    real(c_double), intent(in) :: points(:, :)
    real(c_double), intent(out) :: values(:)
    integer, intent(out) :: status
    values = factor*(1 + 3*exp(-20*(points(1, :) - 0.4d0*points(2, :) - 0.2d0)**2))
    status = code
  end subroutine
end module

program client
  use, intrinsic :: iso_c_binding, only: c_double, c_int64_t
  use densities
  use mahdg
  use mpi_f08
  implicit none
  character(4096) :: argument
  type(MPI_Comm) :: comm
  integer :: world_rank, rank, k

  call MPI_Init()
  call MPI_Comm_rank(MPI_COMM_WORLD, world_rank)
  call MPI_Comm_split(MPI_COMM_WORLD, min(world_rank, 1), -world_rank, comm)
  call MPI_Comm_rank(comm, rank)
  do k = 1, command_argument_count()
    call get_command_argument(k, argument)
    call run(trim(argument)//"/"//achar(iachar("0") + world_rank))
  end do
  call MPI_Finalize()

contains

  subroutine require(condition)
    logical, intent(in) :: condition
    if (.not. condition) error stop mahdg_message()
  end subroutine

  subroutine run(stem)
    character(*), intent(in) :: stem
    character(*), parameter :: row = "(*(es25.16e3))"
    character(256) :: settings, formula, cell_type, face_type
    integer :: in, out, status, dimension, cell_width, face_width, count, cell_count, face_count
    real(c_double), allocatable :: points(:, :)
    integer(c_int64_t), allocatable :: ids(:)
    integer, allocatable :: cells(:, :), groups(:), faces(:, :)
    type(mahdg_mesh) :: mesh
    type(mahdg_mover) :: first, second, none

    open (newunit=in, file=stem//".in", action="read")
    read (in, "(a)") settings, formula
    read (in, *) cell_type, face_type, dimension, cell_width, face_width, count, cell_count, face_count
    allocate (points(dimension, count), ids(count), groups(cell_count))
    allocate (cells(cell_width, cell_count), faces(face_width, face_count))
    if (count > 0) read (in, *) points, ids, cells, groups, faces
    open (newunit=out, file=stem//".fortran", action="write")

    call mesh%create(points, ids)
    call mesh%add_cells(cell_type, cells + 1, groups)
    call mesh%add_boundary("wall", face_type, faces + 1)
    call first%create(mesh, status, settings, comm%mpi_val)
    call require(status == mahdg_ok)
    call second%create(mesh, status, settings, comm%mpi_val)
    call require(status == mahdg_ok)

    if (rank == 0) call mesh%add_boundary("bad", "vertex", reshape([100000], [1, 1]))
    call none%create(mesh, status, settings, comm%mpi_val)
    call require(status == mahdg_input_error)
    write (out, "(a)") mahdg_message()
    call mesh%free()
    if (rank == 0) factor = -1
    call first%adapt_to_function(front, status)
    call require(status == mahdg_input_error)
    write (out, "(a)") mahdg_message()
    factor = 1
    if (rank == 0) code = 7
    call second%adapt_to_function(front, status)
    call require(status == mahdg_input_error)
    write (out, "(a)") mahdg_message()
    code = 0

    call first%adapt_to_formula(formula, status)
    call require(status == mahdg_ok)
    call second%adapt_to_function(front, status)
    call require(status == mahdg_ok)
    call first%transfer(points, status)
    call require(status == mahdg_ok)
    write (out, "(a)") first%summary()
    write (out, row) first%points()
    write (out, row) second%points()
    write (out, row) points
    points = 2
    call first%adapt_to_values(points(1, :), status)
    call require(status == mahdg_ok)
    write (out, row) first%points()

    call first%free()
    call second%free()
    close (in)
    close (out)
  end subroutine
end program
