/* The library as a guest in someone else's process. Linux only. */

#define _GNU_SOURCE
#include <dirent.h>
#include <fenv.h>
#include <locale.h>
#include <pthread.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "bqp_extras.h"
#include "check.h"

/* Large enough for threads to start. */
enum { LARGE = 60000 };

static void open_large(struct chain *c) {
  chain_open(c, LARGE);
  c->control.space_critical = true; /* The shortcut for a chain starts no threads. */
  for (ipc_ i = 0; i < LARGE; i++) c->g[i] *= 1e-4, c->x_l[i] *= 1e-4;
  CHECK(bqp_set_option(&c->data, "threads", "3") == 0);
}

/* A field of /proc/self/statm, in bytes: 0 is the address space, and 1 what is resident. */
static long memory_in_use(int field) {
  long pages[2];
  FILE *file = fopen("/proc/self/statm", "r");
  CHECK(file && fscanf(file, "%ld %ld", &pages[0], &pages[1]) == 2 && fclose(file) == 0);
  return pages[field] * sysconf(_SC_PAGESIZE);
}

static int thread_count(void) {
  int count = 0;
  DIR *tasks = opendir("/proc/self/task");
  for (struct dirent *entry; (entry = readdir(tasks));) count += entry->d_name[0] != '.';
  closedir(tasks);
  return count;
}

static int exit_code_of(pid_t child) {
  int outcome;
  CHECK(waitpid(child, &outcome, 0) == child && WIFEXITED(outcome));
  return WEXITSTATUS(outcome);
}

/* As with `ulimit -v`, at limits from no room at all to plenty. Some leave no room for a thread's stack. */
static void run_out_of_address_space(void) {
  int outcomes[2] = {0, 0};
  for (long room = 0; room < 40 << 20; room += 300000 + room / 8) {
    pid_t child = fork();
    if (child == 0) {
      struct chain c;
      open_large(&c);
      struct rlimit limit = {(rlim_t)(memory_in_use(0) + room), RLIM_INFINITY};
      CHECK(setrlimit(RLIMIT_AS, &limit) == 0);
      c.control.maxit = 60, c.control.cg_maxit = 5;
      chain_import(&c);
      if (chain_solve(&c) == -1) {
        CHECK(c.inform.alloc_status != 0 && c.inform.bad_alloc[0] != 0);
        _exit(2);
      }
      chain_check(&c);
      CHECK(c.inform.status == 0 || c.inform.factorization_status == -1);
      _exit(0);
    }
    int code = exit_code_of(child);
    CHECK(code == 0 || code == 2);
    outcomes[code / 2]++;
  }
  CHECK(outcomes[0] > 0 && outcomes[1] > 0);
}

static void *solve_large(void *objective) {
  struct chain c;
  open_large(&c);
  CHECK(chain_import(&c) == 1 && chain_solve(&c) == 0);
  chain_check(&c);
  *(double *)objective = c.inform.obj;
  chain_close(&c);
  return NULL;
}

static void solve_on_several_threads(void) {
  pthread_t threads[4];
  double alone, together[4];
  solve_large(&alone);
  for (int k = 0; k < 4; k++) CHECK(pthread_create(&threads[k], NULL, solve_large, &together[k]) == 0);
  for (int k = 0; k < 4; k++) CHECK(pthread_join(threads[k], NULL) == 0 && together[k] == alone);
  /* The kernel lists a thread for a moment after it has been joined. */
  for (int wait = 0; wait < 1000 && thread_count() > 1; wait++) usleep(1000);
  CHECK(thread_count() == 1);
}

static void *solve_while_cancelled(void *status) {
  struct chain c;
  open_large(&c);
  c.control.out = 7, c.control.print_level = 1;
  pthread_cancel(pthread_self());
  bqp_read_specfile(&c.control, "cancel.spc");
  CHECK(chain_import(&c) == 1);
  *(ipc_ *)status = chain_solve(&c);
  chain_close(&c);
  pthread_testcancel();
  return NULL;
}

static void hold_cancellation_off(void) {
  pthread_t thread;
  ipc_ status = -1;
  void *outcome;
  write_file("cancel.spc", "BEGIN BQP\nEND\n");
  CHECK(pthread_create(&thread, NULL, solve_while_cancelled, &status) == 0 && pthread_join(thread, &outcome) == 0);
  CHECK(outcome == PTHREAD_CANCELED && status == 0 && strstr(take_file("fort.7"), "status 0"));
}

static void report_cpu_time(void) {
  struct chain c;
  open_large(&c);
  CHECK(chain_import(&c) == 1);
  clock_t before = clock();
  CHECK(chain_solve(&c) == 0);
  double seconds = (double)(clock() - before) / CLOCKS_PER_SEC;
  CHECK(c.inform.time.total > 0.8 * seconds && c.inform.time.total > c.inform.time.factorize + c.inform.time.solve);
  chain_close(&c);

  /* A caller that waits for its products. */
  ipc_ status = 1, x_stat, nz_v, first, last, nz_prod = 0;
  rpc_ g = -1, x_l = 0, x_u = 9, x = 0, z, v, prod = 0;
  bqp_initialize(&c.data, &c.control, &status);
  bqp_import_without_h(&c.control, &c.data, &status, 1);
  for (; status > 0; prod = v, usleep(100000))
    bqp_solve_reverse_h_prod(&c.data, &status, 1, &g, 0, &x_l, &x_u, &x, &z, &x_stat, &v, &prod, &nz_v, &first, &last, &nz_prod, 1);
  bqp_terminate(&c.data, &c.control, &c.inform);
  CHECK(c.inform.status == 0 && c.inform.time.total < 0.1);
}

static void solve_after_fork(void) {
  struct chain c;
  open_large(&c);
  CHECK(chain_import(&c) == 1 && chain_solve(&c) == 0);
  pid_t child = fork();
  CHECK(chain_solve(&c) == 0);
  chain_check(&c);
  chain_close(&c);
  if (child == 0) _exit(0);
  CHECK(exit_code_of(child) == 0);
}

static void on_signal(int number) { _exit(number); }

static void leave_the_callers_settings_alone(void) {
  struct chain c;
  open_large(&c);
  CHECK(chain_import(&c) == 1 && chain_solve(&c) == 0);
  double objective = c.inform.obj;

  /* A locale with a decimal comma, where one is installed. */
  if (!setlocale(LC_ALL, "de_DE.UTF-8")) setlocale(LC_ALL, "");
  char *locale = strdup(setlocale(LC_ALL, NULL));
  write_file("host.spc", "BEGIN BQP\nprint-level 1\nprintout-device 7\ninfinity-value 1.5e19\nEND\n");
  sigset_t blocked;
  signal(SIGSEGV, on_signal), signal(SIGFPE, on_signal), signal(SIGPIPE, on_signal);
  fesetround(FE_UPWARD);
  int traps = feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW) == -1 ? 0 : fegetexcept();
  bqp_read_specfile(&c.control, "host.spc");
  CHECK(chain_import(&c) == 1 && chain_solve(&c) == 0);
  CHECK(fegetround() == FE_UPWARD && fegetexcept() == traps);
  fesetenv(FE_DFL_ENV);
  CHECK(c.control.infinity == 1.5e19 && fabs(c.inform.obj / objective - 1) < 1e-12 && strstr(take_file("fort.7"), "0.0"));
  CHECK(signal(SIGSEGV, SIG_DFL) == on_signal && signal(SIGFPE, SIG_DFL) == on_signal && signal(SIGPIPE, SIG_DFL) == on_signal);
  CHECK(pthread_sigmask(SIG_BLOCK, NULL, &blocked) == 0 && !sigismember(&blocked, SIGINT));
  CHECK(strcmp(locale, setlocale(LC_ALL, NULL)) == 0);
  free(locale);
  chain_close(&c);
}

static void cycle_without_growing(void) {
  long settled = 0;
  for (int cycle = 0; cycle < 101000; cycle++) {
    struct chain c;
    chain_open(&c, cycle % 100 ? 6 : 100);
    CHECK(chain_import(&c) == 1 && (cycle % 3 ? chain_solve(&c) : chain_solve_reverse(&c, CAREFUL)) == 0);
    chain_close(&c);
    if (cycle == 1000) settled = memory_in_use(1);
  }
  /* The smallest leak, of 32 bytes a cycle, would be 3 MB. */
  CHECK(memory_in_use(1) - settled < 500000);
}

int main(void) {
  run_out_of_address_space();
  cycle_without_growing();
  solve_on_several_threads();
  hold_cancellation_off();
  report_cpu_time();
  solve_after_fork();
  leave_the_callers_settings_alone();
  return 0;
}
