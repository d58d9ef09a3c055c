/* Succeeds if sqrt is still the C library's, which sets errno, in a program that has linked bqp. */

#include <errno.h>
#include <math.h>

#include "bqp_extras.h"

int main(void) {
  volatile double negative = -1;
  errno = 0;
  return !(isnan(sqrt(negative)) && errno == EDOM && bqp_version()[0]);
}
