/* The library leaves the process entirely after bqp_terminate and dlclose. usage: unload LIBRARY */

#define _GNU_SOURCE
#include <dlfcn.h>

#include "check.h"

#define LOAD(name) ((__typeof__(&name))dlsym(library, #name))

enum { N = 400000 };
static rpc_ h[N], g[N], x_l[N], x_u[N], x[N], z[N];
static ipc_ x_stat[N];

int main(int count, char **arguments) {
  CHECK(count == 2 && setenv("BQP_NUM_THREADS", "2", 1) == 0);
  for (int i = 0; i < N; i++) h[i] = 2, g[i] = -1, x_u[i] = 1;
  for (int round = 0; round < 3; round++) {
    void *library = dlopen(arguments[1], RTLD_NOW), *data;
    struct bqp_control_type control;
    ipc_ status;
    CHECK(library != NULL);
    LOAD(bqp_initialize)(&data, &control, &status);
    LOAD(bqp_import)(&control, &data, &status, N, "diagonal", 0, NULL, NULL, NULL);
    LOAD(bqp_solve_given_h)(&data, &status, N, N, h, g, 0, x_l, x_u, x, z, x_stat);
    CHECK(status == 0 && x[N - 1] == 0.5);
    LOAD(bqp_terminate)(&data, &control, NULL);
    CHECK(dlclose(library) == 0 && dlopen(arguments[1], RTLD_NOW | RTLD_NOLOAD) == NULL);
  }
  return 0;
}
