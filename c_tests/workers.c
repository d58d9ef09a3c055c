/* Workers in a host that has large thread-local storage, and whose OpenMP runtime has bound it to one core. */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <omp.h>
#include <pthread.h>
#include <sched.h>

#include "check.h"

__thread char hoard[3 << 20];
static int workers, most_cores;
static void *(*work)(void *);

static void *work_and_count_cores(void *argument) {
  cpu_set_t cores;
  work(argument);
  CHECK(sched_getaffinity(0, sizeof cores, &cores) == 0);
  __atomic_store_n(&most_cores, CPU_COUNT(&cores), __ATOMIC_SEQ_CST);
  __atomic_add_fetch(&workers, 1, __ATOMIC_SEQ_CST);
  return NULL;
}

/* The library's calls come here first. */
int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*task)(void *), void *argument) {
  int (*create)(pthread_t *, const pthread_attr_t *, void *(*)(void *), void *);
  *(void **)&create = dlsym(RTLD_NEXT, "pthread_create");
  work = task;
  return create(thread, attributes, work_and_count_cores, argument);
}

int main(void) {
  struct chain c;
  cpu_set_t own;
  int places = omp_get_num_places();
  CHECK(sched_getaffinity(0, sizeof own, &own) == 0 && CPU_COUNT(&own) == 1);
  chain_open(&c, 60000);
  c.control.space_critical = true; /* The shortcut for a chain starts no threads. */
  for (ipc_ i = 0; i < c.n; i++) c.g[i] *= 1e-4, c.x_l[i] *= 1e-4;
  CHECK(chain_import(&c) == 1 && chain_solve(&c) == 0);
  chain_close(&c);
  CHECK(workers > 0 && most_cores == places && hoard[1] == 0);
  CHECK(sched_getaffinity(0, sizeof own, &own) == 0 && CPU_COUNT(&own) == 1);
  return 0;
}
