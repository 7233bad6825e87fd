/* Moves the nodes of a solver's mesh to where a density asks for them.
 *
 * Arrays are row by row, and indices count from 0. The library copies what it needs before a call
 * returns. It never starts or ends MPI, prints, or installs a handler.
 */
#ifndef MAHDG_H
#define MAHDG_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A call that returns a status is collective, and returns the same one on every rank. After a
 * failure the mover is as it was before the call. */
enum {
    MAHDG_OK = 0,
    MAHDG_SYSTEM_ERROR = 1, /* a library or the machine failed */
    MAHDG_INPUT_ERROR = 2,  /* an argument is wrong, or the density's function failed */
    MAHDG_NOT_CONVERGED = 3 /* solver.max_iterations ran out */
};

/* Says why this thread's last failed call failed. Valid until another one does. */
const char *mahdg_message(void);

/* The cells that one rank holds, which may be none. They are checked when a mover is made. */
typedef struct mahdg_mesh mahdg_mesh;

/* points is [count][dimension], and dimension is 2 or 3. node_ids has a number for each point, by
 * which ranks know a point that they share. With none (0, NULL), a point's number is its index. */
mahdg_mesh *mahdg_mesh_create(int dimension, size_t count, const double *points, size_t id_count,
                              const int64_t *node_ids);

/* nodes is [count][nodes_per_cell]: indices of this rank's points. Cell types, such as "triangle",
 * "quad9" or "tetra10", and the orders of their nodes are meshio's. groups has a number for each
 * cell, or none (0, NULL). Where it changes there is an interface. */
void mahdg_mesh_add_cells(mahdg_mesh *mesh, const char *cell_type, size_t count, int nodes_per_cell,
                          const int64_t *nodes, size_t group_count, const int64_t *groups);

/* Names some faces, on the boundary or inside the mesh, for the settings to refer to. */
void mahdg_mesh_add_boundary(mahdg_mesh *mesh, const char *name, const char *cell_type,
                             size_t count, int nodes_per_face, const int64_t *nodes);

/* A mover does not need the mesh that it was made of. NULL is allowed. */
void mahdg_mesh_free(mahdg_mesh *mesh);

/* Moves one background mesh, as often as it is asked. Each call starts from the last result. */
typedef struct mahdg_mover mahdg_mover;

/* A mover for this process alone, which never calls MPI. settings is NULL, or a config in JSON with
 * "adapt", "solver", "mesh.periodic" and "mesh.corner_angle", but no density and no files.
 * After a failure *mover is NULL. */
int mahdg_create(const mahdg_mesh *mesh, const char *settings, mahdg_mover **mover);

/* The same for the ranks of a communicator, which it duplicates. Pass MPI_Comm_c2f(comm). */
int mahdg_create_on(int communicator, const mahdg_mesh *mesh, const char *settings,
                    mahdg_mover **mover);

/* A formula in x, y and, in 3D, z. */
int mahdg_adapt_to_formula(mahdg_mover *mover, const char *formula);

/* Fills in values[count] for points[count][dimension], and returns 0, or else a code that ends the
 * call. The points lie anywhere in the whole domain, or a little outside it. Each rank is called a
 * different number of times, so it must not communicate. It must not throw or jump out either. */
typedef int (*mahdg_density)(void *context, size_t count, const double *points, double *values);

int mahdg_adapt_to_function(mahdg_mover *mover, mahdg_density density, void *context);

/* values is [count][components], at this rank's points as they now lie. If monitor is NULL they are
 * the density. Otherwise they are a field, and monitor is JSON such as {"monitor": "auto"}. */
int mahdg_adapt_to_values(mahdg_mover *mover, size_t count, int components, const double *values,
                          const char *monitor);

/* Carries values[count][components] from where the points were before the last adaptation to where
 * they are now. */
int mahdg_transfer(mahdg_mover *mover, size_t count, int components, double *values);

/* This rank's points as they now lie, laid out as they were given. Valid until the next adaptation. */
const double *mahdg_points(const mahdg_mover *mover);

/* The summary of the last adaptation, as a JSON object. Valid until the next one. */
const char *mahdg_summary(const mahdg_mover *mover);

/* Collective. NULL is allowed. */
void mahdg_free(mahdg_mover *mover);

#ifdef __cplusplus
}
#endif

#endif
