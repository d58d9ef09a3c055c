/* What the C tests share. They use only the public headers, and compile as C99 and as C++11, in every variant. */

#ifndef CHECK_H
#define CHECK_H

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "galahad_precision.h"
#include "galahad_cfunctions.h"
#include "galahad_bqp.h"

#define CHECK(condition)                                                      \
  do {                                                                        \
    if (!(condition)) {                                                       \
      fprintf(stderr, "%s:%d: %s fails\n", __FILE__, __LINE__, #condition); \
      exit(1);                                                                \
    }                                                                         \
  } while (0)

#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))
#define IS_SINGLE (sizeof(rpc_) == sizeof(float))

/* A string over a bump, whose H is tridiagonal with 2 and -1. Its outputs start uninitialized, as callers leave them. */
struct chain {
  void *data;
  struct bqp_control_type control;
  struct bqp_inform_type inform;
  ipc_ n, ne, *row, *col, *x_stat;
  rpc_ f, *val, *g, *x_l, *x_u, *x, *z;
  /* Requests in the last reverse solve, by status. */
  long requests[6];
};

/* How the caller answers requests. */
enum client { CAREFUL, FORGETS_TO_CLEAR, ANSWERS_NAN, ANSWERS_BAD_INDEX };

void chain_open(struct chain *c, ipc_ n);
void chain_close(struct chain *c);
/* Imports in coordinate format, in the base that control.f_indexing gives. */
ipc_ chain_import(struct chain *c);
/* Both solve from x = 0, and fill inform. */
ipc_ chain_solve(struct chain *c);
ipc_ chain_solve_reverse(struct chain *c, enum client client);
/* Checks every output against a gradient computed here. */
void chain_check(const struct chain *c);

void write_file(const char *path, const char *text);
/* The file's text, until the next call, or NULL. Removes the file. */
const char *take_file(const char *path);

void test_formats(void);
void test_reverse(void);
void test_controls(void);
void test_files(void);
void test_fits(void);
void test_batches(void);
void test_callback(void);
void test_overlap(void);
void test_statuses(void);

#endif
