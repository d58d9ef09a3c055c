/* The C interface of bqp in all four variants at once. galahad_bqp.h documents it.
   Made by cbindgen: change src/ffi/variant, and run `make headers`.
   SPDX-License-Identifier: BSD-3-Clause */

/* GALAHAD's own header comes first, wherever it is on the path. */
#ifdef __has_include_next
#if __has_include_next(<galahad_c.h>)
#include_next <galahad_c.h>
#endif
#endif

#ifndef GALAHAD_C_H
#define GALAHAD_C_H

#include <stdbool.h>
#include <stdint.h>

#include "galahad_precision.h"

/* No macro renames these. */
#undef bqp_initialize
#undef bqp_read_specfile
#undef bqp_import
#undef bqp_import_without_h
#undef bqp_reset_control
#undef bqp_solve_given_h
#undef bqp_solve_reverse_h_prod
#undef bqp_information
#undef bqp_terminate

struct sbls_control_type_s_64 {
  bool f_indexing;
  int64_t error;
  int64_t out;
  int64_t print_level;
  int64_t indmin;
  int64_t valmin;
  int64_t len_ulsmin;
  int64_t itref_max;
  int64_t maxit_pcg;
  int64_t new_a;
  int64_t new_h;
  int64_t new_c;
  int64_t preconditioner;
  int64_t semi_bandwidth;
  int64_t factorization;
  int64_t max_col;
  int64_t scaling;
  int64_t ordering;
  float pivot_tol;
  float pivot_tol_for_basis;
  float zero_pivot;
  float static_tolerance;
  float static_level;
  float min_diagonal;
  float stop_absolute;
  float stop_relative;
  bool remove_dependencies;
  bool find_basis_by_transpose;
  bool affine;
  bool allow_singular;
  bool perturb_to_make_definite;
  bool get_norm_residual;
  bool check_basis;
  bool space_critical;
  bool deallocate_error_fatal;
  char symmetric_linear_solver[31];
  char definite_linear_solver[31];
  char unsymmetric_linear_solver[31];
  char prefix[31];
  uint64_t tail[422];
};

struct bqp_control_type_s_64 {
  bool f_indexing;
  int64_t error;
  int64_t out;
  int64_t print_level;
  int64_t start_print;
  int64_t stop_print;
  int64_t print_gap;
  int64_t maxit;
  int64_t cold_start;
  int64_t ratio_cg_vs_sd;
  int64_t change_max;
  int64_t cg_maxit;
  int64_t sif_file_device;
  float infinity;
  float stop_p;
  float stop_d;
  float stop_c;
  float identical_bounds_tol;
  float stop_cg_relative;
  float stop_cg_absolute;
  float zero_curvature;
  float cpu_time_limit;
  bool exact_arcsearch;
  bool space_critical;
  bool deallocate_error_fatal;
  bool generate_sif_file;
  char sif_file_name[31];
  char prefix[31];
  struct sbls_control_type_s_64 sbls_control;
};

struct bqp_time_type_s_64 {
  float total;
  float analyse;
  float factorize;
  float solve;
};

struct sbls_time_type_s_64 {
  float total;
  float form;
  float factorize;
  float apply;
  float clock_total;
  float clock_form;
  float clock_factorize;
  float clock_apply;
};

struct sbls_inform_type_s_64 {
  int64_t status;
  int64_t alloc_status;
  char bad_alloc[81];
  int64_t sort_status;
  int64_t factorization_integer;
  int64_t factorization_real;
  int64_t preconditioner;
  int64_t factorization;
  int64_t d_plus;
  int64_t rank;
  bool rank_def;
  bool perturbed;
  int64_t iter_pcg;
  float norm_residual;
  bool alternative;
  struct sbls_time_type_s_64 time;
  uint64_t tail[839];
};

struct bqp_inform_type_s_64 {
  int64_t status;
  int64_t alloc_status;
  int64_t factorization_status;
  int64_t iter;
  int64_t cg_iter;
  float obj;
  float norm_pg;
  char bad_alloc[81];
  struct bqp_time_type_s_64 time;
  struct sbls_inform_type_s_64 sbls_inform;
};

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

void bqp_initialize_s_64(void **data, struct bqp_control_type_s_64 *control, int64_t *status);

void bqp_read_specfile_s_64(struct bqp_control_type_s_64 *control, const char *specfile);

void bqp_import_s_64(struct bqp_control_type_s_64 *control,
    void **data,
    int64_t *status,
    int64_t n,
    const char *H_type,
    int64_t ne,
    const int64_t *H_row,
    const int64_t *H_col,
    const int64_t *H_ptr);

void bqp_import_without_h_s_64(struct bqp_control_type_s_64 *control, void **data, int64_t *status, int64_t n);

void bqp_reset_control_s_64(struct bqp_control_type_s_64 *control, void **data, int64_t *status);

void bqp_solve_given_h_s_64(void **data,
    int64_t *status,
    int64_t n,
    int64_t h_ne,
    const float *H_val,
    const float *g,
    float f,
    const float *x_l,
    const float *x_u,
    float *x,
    float *z,
    int64_t *x_stat);

void bqp_solve_reverse_h_prod_s_64(void **data,
    int64_t *status,
    int64_t n,
    const float *g,
    float f,
    const float *x_l,
    const float *x_u,
    float *x,
    float *z,
    int64_t *x_stat,
    float *v,
    const float *prod,
    int64_t *nz_v,
    int64_t *nz_v_start,
    int64_t *nz_v_end,
    const int64_t *nz_prod,
    int64_t nz_prod_end);

void bqp_information_s_64(void **data, struct bqp_inform_type_s_64 *inform, int64_t *status);

void bqp_terminate_s_64(void **data, struct bqp_control_type_s_64 *control, struct bqp_inform_type_s_64 *inform);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

struct sbls_control_type_s {
  bool f_indexing;
  int32_t error;
  int32_t out;
  int32_t print_level;
  int32_t indmin;
  int32_t valmin;
  int32_t len_ulsmin;
  int32_t itref_max;
  int32_t maxit_pcg;
  int32_t new_a;
  int32_t new_h;
  int32_t new_c;
  int32_t preconditioner;
  int32_t semi_bandwidth;
  int32_t factorization;
  int32_t max_col;
  int32_t scaling;
  int32_t ordering;
  float pivot_tol;
  float pivot_tol_for_basis;
  float zero_pivot;
  float static_tolerance;
  float static_level;
  float min_diagonal;
  float stop_absolute;
  float stop_relative;
  bool remove_dependencies;
  bool find_basis_by_transpose;
  bool affine;
  bool allow_singular;
  bool perturb_to_make_definite;
  bool get_norm_residual;
  bool check_basis;
  bool space_critical;
  bool deallocate_error_fatal;
  char symmetric_linear_solver[31];
  char definite_linear_solver[31];
  char unsymmetric_linear_solver[31];
  char prefix[31];
  uint64_t tail[386];
};

struct bqp_control_type_s {
  bool f_indexing;
  int32_t error;
  int32_t out;
  int32_t print_level;
  int32_t start_print;
  int32_t stop_print;
  int32_t print_gap;
  int32_t maxit;
  int32_t cold_start;
  int32_t ratio_cg_vs_sd;
  int32_t change_max;
  int32_t cg_maxit;
  int32_t sif_file_device;
  float infinity;
  float stop_p;
  float stop_d;
  float stop_c;
  float identical_bounds_tol;
  float stop_cg_relative;
  float stop_cg_absolute;
  float zero_curvature;
  float cpu_time_limit;
  bool exact_arcsearch;
  bool space_critical;
  bool deallocate_error_fatal;
  bool generate_sif_file;
  char sif_file_name[31];
  char prefix[31];
  struct sbls_control_type_s sbls_control;
};

struct bqp_time_type_s {
  float total;
  float analyse;
  float factorize;
  float solve;
};

struct sbls_time_type_s {
  float total;
  float form;
  float factorize;
  float apply;
  float clock_total;
  float clock_form;
  float clock_factorize;
  float clock_apply;
};

struct sbls_inform_type_s {
  int32_t status;
  int32_t alloc_status;
  char bad_alloc[81];
  int32_t sort_status;
  int64_t factorization_integer;
  int64_t factorization_real;
  int32_t preconditioner;
  int32_t factorization;
  int32_t d_plus;
  int32_t rank;
  bool rank_def;
  bool perturbed;
  int32_t iter_pcg;
  float norm_residual;
  bool alternative;
  struct sbls_time_type_s time;
  uint64_t tail[557];
};

struct bqp_inform_type_s {
  int32_t status;
  int32_t alloc_status;
  int32_t factorization_status;
  int32_t iter;
  int32_t cg_iter;
  float obj;
  float norm_pg;
  char bad_alloc[81];
  struct bqp_time_type_s time;
  struct sbls_inform_type_s sbls_inform;
};

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

void bqp_initialize_s(void **data, struct bqp_control_type_s *control, int32_t *status);

void bqp_read_specfile_s(struct bqp_control_type_s *control, const char *specfile);

void bqp_import_s(struct bqp_control_type_s *control,
    void **data,
    int32_t *status,
    int32_t n,
    const char *H_type,
    int32_t ne,
    const int32_t *H_row,
    const int32_t *H_col,
    const int32_t *H_ptr);

void bqp_import_without_h_s(struct bqp_control_type_s *control, void **data, int32_t *status, int32_t n);

void bqp_reset_control_s(struct bqp_control_type_s *control, void **data, int32_t *status);

void bqp_solve_given_h_s(void **data,
    int32_t *status,
    int32_t n,
    int32_t h_ne,
    const float *H_val,
    const float *g,
    float f,
    const float *x_l,
    const float *x_u,
    float *x,
    float *z,
    int32_t *x_stat);

void bqp_solve_reverse_h_prod_s(void **data,
    int32_t *status,
    int32_t n,
    const float *g,
    float f,
    const float *x_l,
    const float *x_u,
    float *x,
    float *z,
    int32_t *x_stat,
    float *v,
    const float *prod,
    int32_t *nz_v,
    int32_t *nz_v_start,
    int32_t *nz_v_end,
    const int32_t *nz_prod,
    int32_t nz_prod_end);

void bqp_information_s(void **data, struct bqp_inform_type_s *inform, int32_t *status);

void bqp_terminate_s(void **data, struct bqp_control_type_s *control, struct bqp_inform_type_s *inform);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

struct sbls_control_type_64 {
  bool f_indexing;
  int64_t error;
  int64_t out;
  int64_t print_level;
  int64_t indmin;
  int64_t valmin;
  int64_t len_ulsmin;
  int64_t itref_max;
  int64_t maxit_pcg;
  int64_t new_a;
  int64_t new_h;
  int64_t new_c;
  int64_t preconditioner;
  int64_t semi_bandwidth;
  int64_t factorization;
  int64_t max_col;
  int64_t scaling;
  int64_t ordering;
  double pivot_tol;
  double pivot_tol_for_basis;
  double zero_pivot;
  double static_tolerance;
  double static_level;
  double min_diagonal;
  double stop_absolute;
  double stop_relative;
  bool remove_dependencies;
  bool find_basis_by_transpose;
  bool affine;
  bool allow_singular;
  bool perturb_to_make_definite;
  bool get_norm_residual;
  bool check_basis;
  bool space_critical;
  bool deallocate_error_fatal;
  char symmetric_linear_solver[31];
  char definite_linear_solver[31];
  char unsymmetric_linear_solver[31];
  char prefix[31];
  uint64_t tail[433];
};

struct bqp_control_type_64 {
  bool f_indexing;
  int64_t error;
  int64_t out;
  int64_t print_level;
  int64_t start_print;
  int64_t stop_print;
  int64_t print_gap;
  int64_t maxit;
  int64_t cold_start;
  int64_t ratio_cg_vs_sd;
  int64_t change_max;
  int64_t cg_maxit;
  int64_t sif_file_device;
  double infinity;
  double stop_p;
  double stop_d;
  double stop_c;
  double identical_bounds_tol;
  double stop_cg_relative;
  double stop_cg_absolute;
  double zero_curvature;
  double cpu_time_limit;
  bool exact_arcsearch;
  bool space_critical;
  bool deallocate_error_fatal;
  bool generate_sif_file;
  char sif_file_name[31];
  char prefix[31];
  struct sbls_control_type_64 sbls_control;
};

struct bqp_time_type_64 {
  float total;
  float analyse;
  float factorize;
  float solve;
};

struct sbls_time_type_64 {
  double total;
  double form;
  double factorize;
  double apply;
  double clock_total;
  double clock_form;
  double clock_factorize;
  double clock_apply;
};

struct sbls_inform_type_64 {
  int64_t status;
  int64_t alloc_status;
  char bad_alloc[81];
  int64_t sort_status;
  int64_t factorization_integer;
  int64_t factorization_real;
  int64_t preconditioner;
  int64_t factorization;
  int64_t d_plus;
  int64_t rank;
  bool rank_def;
  bool perturbed;
  int64_t iter_pcg;
  double norm_residual;
  bool alternative;
  struct sbls_time_type_64 time;
  uint64_t tail[985];
};

struct bqp_inform_type_64 {
  int64_t status;
  int64_t alloc_status;
  int64_t factorization_status;
  int64_t iter;
  int64_t cg_iter;
  double obj;
  double norm_pg;
  char bad_alloc[81];
  struct bqp_time_type_64 time;
  struct sbls_inform_type_64 sbls_inform;
};

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

void bqp_initialize_64(void **data, struct bqp_control_type_64 *control, int64_t *status);

void bqp_read_specfile_64(struct bqp_control_type_64 *control, const char *specfile);

void bqp_import_64(struct bqp_control_type_64 *control,
    void **data,
    int64_t *status,
    int64_t n,
    const char *H_type,
    int64_t ne,
    const int64_t *H_row,
    const int64_t *H_col,
    const int64_t *H_ptr);

void bqp_import_without_h_64(struct bqp_control_type_64 *control, void **data, int64_t *status, int64_t n);

void bqp_reset_control_64(struct bqp_control_type_64 *control, void **data, int64_t *status);

void bqp_solve_given_h_64(void **data,
    int64_t *status,
    int64_t n,
    int64_t h_ne,
    const double *H_val,
    const double *g,
    double f,
    const double *x_l,
    const double *x_u,
    double *x,
    double *z,
    int64_t *x_stat);

void bqp_solve_reverse_h_prod_64(void **data,
    int64_t *status,
    int64_t n,
    const double *g,
    double f,
    const double *x_l,
    const double *x_u,
    double *x,
    double *z,
    int64_t *x_stat,
    double *v,
    const double *prod,
    int64_t *nz_v,
    int64_t *nz_v_start,
    int64_t *nz_v_end,
    const int64_t *nz_prod,
    int64_t nz_prod_end);

void bqp_information_64(void **data, struct bqp_inform_type_64 *inform, int64_t *status);

void bqp_terminate_64(void **data, struct bqp_control_type_64 *control, struct bqp_inform_type_64 *inform);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#if !defined(REAL_32) && !defined(INTEGER_64)
#include "galahad_bqp.h"
#else
struct sbls_control_type {
  bool f_indexing;
  int32_t error;
  int32_t out;
  int32_t print_level;
  int32_t indmin;
  int32_t valmin;
  int32_t len_ulsmin;
  int32_t itref_max;
  int32_t maxit_pcg;
  int32_t new_a;
  int32_t new_h;
  int32_t new_c;
  int32_t preconditioner;
  int32_t semi_bandwidth;
  int32_t factorization;
  int32_t max_col;
  int32_t scaling;
  int32_t ordering;
  double pivot_tol;
  double pivot_tol_for_basis;
  double zero_pivot;
  double static_tolerance;
  double static_level;
  double min_diagonal;
  double stop_absolute;
  double stop_relative;
  bool remove_dependencies;
  bool find_basis_by_transpose;
  bool affine;
  bool allow_singular;
  bool perturb_to_make_definite;
  bool get_norm_residual;
  bool check_basis;
  bool space_critical;
  bool deallocate_error_fatal;
  char symmetric_linear_solver[31];
  char definite_linear_solver[31];
  char unsymmetric_linear_solver[31];
  char prefix[31];
  uint64_t tail[398];
};

struct bqp_control_type {
  bool f_indexing;
  int32_t error;
  int32_t out;
  int32_t print_level;
  int32_t start_print;
  int32_t stop_print;
  int32_t print_gap;
  int32_t maxit;
  int32_t cold_start;
  int32_t ratio_cg_vs_sd;
  int32_t change_max;
  int32_t cg_maxit;
  int32_t sif_file_device;
  double infinity;
  double stop_p;
  double stop_d;
  double stop_c;
  double identical_bounds_tol;
  double stop_cg_relative;
  double stop_cg_absolute;
  double zero_curvature;
  double cpu_time_limit;
  bool exact_arcsearch;
  bool space_critical;
  bool deallocate_error_fatal;
  bool generate_sif_file;
  char sif_file_name[31];
  char prefix[31];
  struct sbls_control_type sbls_control;
};

struct bqp_time_type {
  float total;
  float analyse;
  float factorize;
  float solve;
};

struct sbls_time_type {
  double total;
  double form;
  double factorize;
  double apply;
  double clock_total;
  double clock_form;
  double clock_factorize;
  double clock_apply;
};

struct sbls_inform_type {
  int32_t status;
  int32_t alloc_status;
  char bad_alloc[81];
  int32_t sort_status;
  int64_t factorization_integer;
  int64_t factorization_real;
  int32_t preconditioner;
  int32_t factorization;
  int32_t d_plus;
  int32_t rank;
  bool rank_def;
  bool perturbed;
  int32_t iter_pcg;
  double norm_residual;
  bool alternative;
  struct sbls_time_type time;
  uint64_t tail[711];
};

struct bqp_inform_type {
  int32_t status;
  int32_t alloc_status;
  int32_t factorization_status;
  int32_t iter;
  int32_t cg_iter;
  double obj;
  double norm_pg;
  char bad_alloc[81];
  struct bqp_time_type time;
  struct sbls_inform_type sbls_inform;
};

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

void bqp_initialize(void **data, struct bqp_control_type *control, int32_t *status);

void bqp_read_specfile(struct bqp_control_type *control, const char *specfile);

void bqp_import(struct bqp_control_type *control,
    void **data,
    int32_t *status,
    int32_t n,
    const char *H_type,
    int32_t ne,
    const int32_t *H_row,
    const int32_t *H_col,
    const int32_t *H_ptr);

void bqp_import_without_h(struct bqp_control_type *control, void **data, int32_t *status, int32_t n);

void bqp_reset_control(struct bqp_control_type *control, void **data, int32_t *status);

void bqp_solve_given_h(void **data,
    int32_t *status,
    int32_t n,
    int32_t h_ne,
    const double *H_val,
    const double *g,
    double f,
    const double *x_l,
    const double *x_u,
    double *x,
    double *z,
    int32_t *x_stat);

void bqp_solve_reverse_h_prod(void **data,
    int32_t *status,
    int32_t n,
    const double *g,
    double f,
    const double *x_l,
    const double *x_u,
    double *x,
    double *z,
    int32_t *x_stat,
    double *v,
    const double *prod,
    int32_t *nz_v,
    int32_t *nz_v_start,
    int32_t *nz_v_end,
    const int32_t *nz_prod,
    int32_t nz_prod_end);

void bqp_information(void **data, struct bqp_inform_type *inform, int32_t *status);

void bqp_terminate(void **data, struct bqp_control_type *control, struct bqp_inform_type *inform);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus
#endif

#undef version_galahad
#ifdef __cplusplus
extern "C" {
#endif
void version_galahad(int32_t *major, int32_t *minor, int32_t *patch);
void version_galahad_64(int64_t *major, int64_t *minor, int64_t *patch);
#ifdef __cplusplus
}
#endif

#endif
