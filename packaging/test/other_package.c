/* A program that also uses another of GALAHAD's packages. The headers come from the command line, in any order. */

int main(void) {
  struct bqp_control_type control;
  struct bqp_inform_type inform;
  ipc_ status;
  void *data;
  bqp_initialize(&data, &control, &status);
  control.sbls_control.sls_control.print_level = 0;
  bqp_terminate(&data, &control, &inform);
  return status != 0 || sizeof(uipc_) != sizeof(ipc_) || !bqp_version();
}
