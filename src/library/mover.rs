//! The handle that a caller keeps between its time steps.

use super::session::{self, AnySession, Request};
use super::{Error, Mesh};
use crate::parallel::{Comm, Duplicate};
use crate::stopwatch;

/// Moves the nodes of one background mesh, as often as it is asked.
///
/// Each call starts from the last results, but sizes and limits always refer to the background, so
/// errors do not add up. If the density has jumped, a call gives the mesh that a first call would.
///
/// Every method but [`points`](Self::points) and [`summary`](Self::summary) is collective, and so
/// is dropping it. All ranks must pass the same texts.
pub struct Mover {
    session: Box<dyn AnySession>,
    summary: String,
    /// The session holds copies of its handle, so it is dropped last.
    communicator: Option<Duplicate>,
}

impl Mover {
    /// A mover for this process alone. It never calls MPI.
    ///
    /// `settings` is a config in JSON, with `adapt`, `solver`, `mesh.periodic` and
    /// `mesh.corner_angle`, but no density and no files. It may be empty.
    pub fn new(mesh: &Mesh, settings: &str) -> Result<Self, Error> {
        Self::on(None, mesh, settings)
    }

    /// A mover for the ranks of a communicator, which it duplicates. Each passes its own cells.
    ///
    /// # Safety
    /// `communicator` is what `MPI_Comm_c2f` gives for a live communicator, in the MPI that this
    /// crate was built with. That MPI allows calls from this thread.
    pub unsafe fn on_communicator(
        communicator: i32,
        mesh: &Mesh,
        settings: &str,
    ) -> Result<Self, Error> {
        // SAFETY: the caller vouches for the handle.
        let duplicate = unsafe { Duplicate::new(communicator) }.map_err(Error::new)?;
        Self::on(Some(duplicate), mesh, settings)
    }

    fn on(communicator: Option<Duplicate>, mesh: &Mesh, settings: &str) -> Result<Self, Error> {
        let comm = communicator.as_ref().map_or(Comm::alone(), Comm::on);
        let session = session::open(comm, &mesh.0, settings).map_err(Error::new)?;
        Ok(Self { session, summary: "{}".to_owned(), communicator })
    }

    /// Adapts to a formula in `x`, `y` and, in 3D, `z`.
    pub fn adapt_to_formula(&mut self, formula: &str) -> Result<(), Error> {
        self.adapt(Request::Formula(formula))
    }

    /// Adapts to a function, which gets `[point, coordinate]` and fills in a value for each point.
    ///
    /// The points lie anywhere in the whole domain, or a little outside it, and each rank is called
    /// a different number of times. So the function must not communicate.
    ///
    /// ```
    /// # let mut mesh = mahdg_mpi::Mesh::new(2, &[0., 0., 1., 0., 1., 1., 0., 1., 0.5, 0.5], None);
    /// # mesh.add_cells("triangle", 3, &[0, 1, 4, 1, 2, 4, 2, 3, 4, 3, 0, 4], None);
    /// # let mut mover = mahdg_mpi::Mover::new(&mesh, "")?;
    /// mover.adapt_to_function(|points, values| {
    ///     for (point, value) in points.chunks(2).zip(values) {
    ///         *value = 1.0 + point[0];
    ///     }
    ///     Ok(())
    /// })?;
    /// assert!(mover.points()[8] > 0.5);
    /// # Ok::<(), mahdg_mpi::Error>(())
    /// ```
    pub fn adapt_to_function(
        &mut self,
        mut function: impl FnMut(&[f64], &mut [f64]) -> Result<(), String>,
    ) -> Result<(), Error> {
        self.adapt(Request::Function(&mut function))
    }

    /// Adapts to `values` `[point, component]` at this rank's points as they now lie.
    ///
    /// If `monitor` is empty they are the density. Otherwise they are a field, and `monitor` is JSON
    /// with the keys `monitor`, `strength`, `smoothing` and `max_contrast` of a config's
    /// `adapt.density`. For the monitor `auto` they may be several fields side by side; the key
    /// `fields` then lists the number of components of each.
    pub fn adapt_to_values(
        &mut self,
        components: usize,
        values: &[f64],
        monitor: &str,
    ) -> Result<(), Error> {
        self.adapt(Request::Values { components, values, monitor })
    }

    fn adapt(&mut self, request: Request) -> Result<(), Error> {
        self.check_mpi()?;
        let summary = stopwatch::apart(|| self.session.adapt(request)).map_err(Error::new)?;
        self.summary = summary.ok_or_else(Error::not_converged)?;
        Ok(())
    }

    /// Carries `values` `[point, component]` from where the points were before the last adaptation
    /// to where they are now. With `adapt.conservative` it keeps each component's integral.
    pub fn transfer(&self, components: usize, values: &mut [f64]) -> Result<(), Error> {
        self.check_mpi()?;
        self.session.transfer(components, values).map_err(Error::new)
    }

    /// This rank's points as they now lie, laid out as they were given.
    pub fn points(&self) -> &[f64] {
        self.session.points()
    }

    /// The summary of the last adaptation, as a JSON object. It is the same on every rank.
    pub fn summary(&self) -> &str {
        &self.summary
    }

    fn check_mpi(&self) -> Result<(), Error> {
        self.communicator.iter().try_for_each(Duplicate::check).map_err(Error::new)
    }
}

impl std::fmt::Debug for Mover {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Mover").finish_non_exhaustive()
    }
}
