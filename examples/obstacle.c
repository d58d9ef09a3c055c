/* An elastic membrane, clamped around the unit square, sags under a load onto a ring and a dome.

   Its height u minimizes the energy 1/2 |grad u|^2 + load u, subject to u >= obstacle. On a grid that is a
   bound-constrained quadratic program, whose H is the five-point Laplacian. */

#include <math.h>
#include <stdio.h>

#include "bqp_extras.h"
#include "galahad_bqp.h"

enum { SIDE = 316, N = SIDE * SIDE, COLUMNS = 64, ROWS = 28 };

static ipc_ row[3 * N], col[3 * N], ne, x_stat[N];
static rpc_ val[3 * N], g[N], x_l[N], x_u[N], x[N], z[N];

static double obstacle(double s, double t) {
  double from_ring = hypot(s - 0.42, t - 0.45) - 0.24, from_dome = hypot(s - 0.78, t - 0.8);
  return fmax(0.1 - 14 * from_ring * from_ring, 0.08 - 7 * from_dome * from_dome);
}

static void add_entry(ipc_ i, ipc_ j, rpc_ value) {
  row[ne] = i, col[ne] = j, val[ne] = value, ne++;
}

static void build_problem(void) {
  const double spacing = 1.0 / (SIDE + 1), stiffness = 1 / (spacing * spacing), load = 8;
  for (ipc_ i = 0; i < N; i++) {
    /* H is symmetric, so only its lower triangle is given. */
    add_entry(i, i, 4 * stiffness);
    if (i % SIDE > 0) add_entry(i, i - 1, -stiffness);
    if (i / SIDE > 0) add_entry(i, i - SIDE, -stiffness);
    g[i] = load;
    x_l[i] = obstacle((i % SIDE + 1) * spacing, (i / SIDE + 1) * spacing);
    x_u[i] = INFINITY;
    x[i] = 0; /* The start need not be feasible. */
  }
}

/* x_stat is -1 for a variable on its lower bound: there the membrane touches. */
static void draw_contact(void) {
  puts("\nWhere the membrane touches the obstacle:");
  for (int r = 0; r < ROWS; r++) {
    for (int c = 0; c < COLUMNS; c++) {
      int i = (2 * r + 1) * SIDE / (2 * ROWS) * SIDE + (2 * c + 1) * SIDE / (2 * COLUMNS);
      putchar(x_stat[i] < 0 ? '#' : '.');
    }
    putchar('\n');
  }
}

int main(void) {
  struct bqp_control_type control;
  struct bqp_inform_type inform;
  void *data;
  ipc_ status, unused;
  build_problem();

  /* Get a handle and the default controls, and ask for a line of log per iteration. */
  bqp_initialize(&data, &control, &status);
  control.print_level = 1;

  /* The import takes the controls and H's structure. The solve takes the values, and may be repeated with new ones. */
  bqp_import(&control, &data, &status, N, "coordinate", ne, row, col, NULL);
  bqp_solve_given_h(&data, &status, N, ne, val, g, 0, x_l, x_u, x, z, x_stat);
  bqp_information(&data, &inform, &unused);

  if (status == 0) {
    draw_contact();
    printf("%d unknowns solved in %d iterations and %.3f s\n", N, (int)inform.iter, inform.time.total);
    printf("the objective is %.8f, and no point is lower by more than %.1e\n", inform.obj, bqp_gap(&data));
  } else {
    fprintf(stderr, "status %d: %s\n", (int)status, bqp_last_error(&data));
  }
  bqp_terminate(&data, &control, &inform);
  return status != 0;
}
