/* A solver's use of the C interface; see test_library_languages.py. */
#define _POSIX_C_SOURCE 200809L
#include <mahdg.h>
#include <math.h>
#include <mpi.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define REQUIRE(condition) \
    if (!(condition)) fprintf(stderr, "line %d: %s\n", __LINE__, mahdg_message()), exit(1)

struct context {
    int dimension, is_failing;
    double sign;
};

static int front(void *given, size_t count, const double *points, double *values) {
    const struct context *context = given;
    for (size_t k = 0; k < count; k++, points += context->dimension)
        values[k] = context->sign * (1 + 3 * exp(-20 * pow(points[0] - 0.4 * points[1] - 0.2, 2)));
    return context->is_failing ? 7 : 0;
}

static int64_t *read_integers(FILE *file, size_t count) {
    int64_t *values = calloc(count + 1, sizeof *values);
    for (size_t k = 0; k < count; k++) REQUIRE(fscanf(file, "%ld", &values[k]) == 1);
    return values;
}

static void write_row(FILE *file, size_t count, const double *values) {
    for (size_t k = 0; k < count; k++) fprintf(file, " %.17g", values[k]);
    fprintf(file, "\n");
}

static void run(const char *folder, int world_rank, MPI_Comm comm) {
    char path[4096], settings[256], formula[256], cell_type[32], face_type[32];
    int rank, dimension, cell_width, face_width;
    size_t count, cell_count, face_count;
    MPI_Comm_rank(comm, &rank);
    snprintf(path, sizeof path, "%s/%d.in", folder, world_rank);
    FILE *in = fopen(path, "r");
    REQUIRE(fscanf(in, "%255[^\n] %255[^\n] %31s %31s %d %d %d %zu %zu %zu", settings, formula,
                   cell_type, face_type, &dimension, &cell_width, &face_width, &count, &cell_count,
                   &face_count) == 10);
    double *points = calloc(count * dimension + 1, sizeof *points);
    for (size_t k = 0; k < count * dimension; k++) REQUIRE(fscanf(in, "%lf", &points[k]) == 1);
    int64_t *ids = read_integers(in, count), *cells = read_integers(in, cell_count * cell_width);
    int64_t *groups = read_integers(in, cell_count);
    int64_t *faces = read_integers(in, face_count * face_width);
    snprintf(path, sizeof path, "%s/%d.c", folder, world_rank);
    FILE *out = fopen(path, "w");

    mahdg_mover *first, *second, *none;
    mahdg_mesh *mesh = mahdg_mesh_create(dimension, count, points, count, ids);
    mahdg_mesh_add_cells(mesh, cell_type, cell_count, cell_width, cells, cell_count, groups);
    mahdg_mesh_add_boundary(mesh, "wall", face_type, face_count, face_width, faces);
    REQUIRE(mahdg_create_on(MPI_Comm_c2f(comm), mesh, settings, &first) == MAHDG_OK);
    REQUIRE(mahdg_create_on(MPI_Comm_c2f(comm), mesh, settings, &second) == MAHDG_OK);

    if (rank == 0) mahdg_mesh_add_boundary(mesh, "bad", "vertex", 1, 1, (int64_t[]){99999});
    REQUIRE(mahdg_create_on(MPI_Comm_c2f(comm), mesh, settings, &none) == MAHDG_INPUT_ERROR && !none);
    fprintf(out, "%s\n", mahdg_message());
    mahdg_mesh_free(mesh);
    struct context negative = {dimension, 0, rank == 0 ? -1 : 1}, failing = {dimension, rank == 0, 1};
    REQUIRE(mahdg_adapt_to_function(first, front, &negative) == MAHDG_INPUT_ERROR);
    fprintf(out, "%s\n", mahdg_message());
    REQUIRE(mahdg_adapt_to_function(second, front, &failing) == MAHDG_INPUT_ERROR);
    fprintf(out, "%s\n", mahdg_message());
    REQUIRE(mahdg_adapt_to_function(second, rank == 0 ? NULL : front, &failing) == MAHDG_INPUT_ERROR);
    REQUIRE(mahdg_adapt_to_formula(second, rank == 0 ? NULL : formula) == MAHDG_INPUT_ERROR);
    REQUIRE(mahdg_adapt_to_values(second, count, 1, NULL, NULL) == MAHDG_INPUT_ERROR);
    REQUIRE(mahdg_adapt_to_formula(NULL, formula) == MAHDG_INPUT_ERROR);
    REQUIRE(mahdg_create_on(MPI_Comm_c2f(MPI_COMM_NULL), NULL, NULL, &none) == MAHDG_INPUT_ERROR);

    REQUIRE(mahdg_adapt_to_formula(first, formula) == MAHDG_OK);
    REQUIRE(mahdg_adapt_to_function(second, front, &(struct context){dimension, 0, 1}) == MAHDG_OK);
    REQUIRE(mahdg_transfer(first, count, dimension, points) == MAHDG_OK);
    fprintf(out, "%s\n", mahdg_summary(first));
    write_row(out, count * dimension, mahdg_points(first));
    write_row(out, count * dimension, mahdg_points(second));
    write_row(out, count * dimension, points);
    for (size_t k = 0; k < count; k++) points[k] = 2;
    REQUIRE(mahdg_adapt_to_values(first, count, 1, points, NULL) == MAHDG_OK);
    write_row(out, count * dimension, mahdg_points(first));

    mahdg_free(first), mahdg_free(second);
    free(points), free(ids), free(cells), free(groups), free(faces);
    fclose(in), fclose(out);
}

static void ignore(int signal, siginfo_t *information, void *context) {
    (void)signal, (void)information, (void)context;
}

int main(int argc, char **argv) {
    int rank, is_running;
    mahdg_mover *none;
    MPI_Comm comm;
    REQUIRE(mahdg_create_on(0, NULL, NULL, &none) == MAHDG_INPUT_ERROR);
    MPI_Initialized(&is_running);
    REQUIRE(!is_running && strstr(mahdg_message(), "MPI_Init"));

    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_split(MPI_COMM_WORLD, rank > 0, -rank, &comm);
    struct sigaction action = {.sa_sigaction = ignore, .sa_flags = SA_SIGINFO};
    sigaction(SIGABRT, &action, NULL);
    srand(5);
    int expected = rand();
    srand(5);
    /* The library's messages must not be taken for this one. */
    int received = 0, has_arrived;
    MPI_Request request;
    MPI_Irecv(&received, 1, MPI_INT, MPI_ANY_SOURCE, MPI_ANY_TAG, comm, &request);

    for (int k = 1; k < argc; k++) run(argv[k], rank, comm);

    MPI_Test(&request, &has_arrived, MPI_STATUS_IGNORE);
    sigaction(SIGABRT, NULL, &action);
    REQUIRE(!has_arrived && rand() == expected);
    REQUIRE(action.sa_sigaction == ignore && action.sa_flags & SA_SIGINFO);
    MPI_Cancel(&request);
    MPI_Wait(&request, MPI_STATUS_IGNORE);
    MPI_Finalize();
}
