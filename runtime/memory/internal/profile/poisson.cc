// The preloaded malloc needs libc alone, so these do without libm. Both are good to one in 10^8.

#include "runtime/memory/internal/profile/poisson.h"

#include <algorithm>
#include <bit>
#include <numbers>

#include "runtime/memory/internal/base/units.h"

namespace coppice::internal {
namespace {

// -ln(bits / 2^64), by the series for atanh.
double NegativeLog(uint64_t bits) {
  const int zeros = std::countl_zero(bits | 1);
  const double mantissa = static_cast<double>((bits | 1) << zeros >> 11) * 0x1p-53;
  const double z = (1 - mantissa) / (1 + mantissa);
  double sum = 0;
  for (const double c : {1. / 15, 1. / 13, 1. / 11, 1. / 9, 1. / 7, 1. / 5, 1. / 3, 1.}) {
    sum = sum * z * z + c;
  }
  return zeros * std::numbers::ln2 + 2 * z * sum;
}

// 1 - e^-x, by its series for a small x, and by doubling from there.
double OneLessExpOfNegative(double x) {
  if (x > 40) return 1;
  int halvings = 0;
  for (; x > 0x1p-8; x /= 2) ++halvings;
  double result = x * (1 - x * 0.5 * (1 - x * (1. / 3)));
  while (halvings-- > 0) result *= 2 - result;
  return result;
}

}  // namespace

size_t DrawInterval(size_t mean, uint64_t random_bits) {
  if (mean <= 1) return 1;
  const double bytes = NegativeLog(random_bits) * static_cast<double>(mean);
  return static_cast<size_t>(std::min(bytes, static_cast<double>(kMaxRequest))) + 1;
}

double ChanceOfSample(size_t mean, size_t size) {
  if (mean <= 1) return 1;
  return OneLessExpOfNegative(static_cast<double>(std::max<size_t>(size, 1)) /
                              static_cast<double>(mean));
}

}  // namespace coppice::internal
