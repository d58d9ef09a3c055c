#include <stdio.h>

#include "galahad.h"

int main(void) {
  ipc_ major, minor, patch;
  version_galahad(&major, &minor, &patch);
  printf("%d.%d.%d\n", (int)major, (int)minor, (int)patch);
  return 0;
}
