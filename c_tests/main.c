#include "check.h"

int main(void) {
  test_formats();
  test_reverse();
  test_controls();
  test_files();
  test_fits();
  test_batches();
  test_callback();
  test_overlap();
  test_statuses();

  /* Only this solve prints on stdout, where the harness checks the order of the lines. */
  struct chain c;
  chain_open(&c, 5);
  c.control.print_level = 1;
  strcpy(c.control.prefix, "\"%s%n> \"");
  CHECK(chain_import(&c) == 1);
  printf("before %2" d_ipc_ "\n", c.n);
  CHECK(chain_solve(&c) == 0);
  printf("after\n");
  chain_close(&c);
  return 0;
}
