// Reads rows of three doubles a, b and c. For each it prints the ends of some expressions in intervals.
// Exits with an error if the rounding mode is not restored, or if an overflow goes unnoticed.
#include <cstdio>

#include "interval.hpp"

using namespace sme::check;

int main() {
  std::fesetround(FE_DOWNWARD);
  for (double a, b, c; std::scanf("%la %la %la", &a, &b, &c) == 3;) {
    std::array<Interval, 6> results;
    const bool stayed_finite = rounding_upward([&] {
      const Interval sum = Interval(a) + b, product = Interval(a) * b;
      results = {sum,
                 product,
                 c - product,
                 sum * (product - c),
                 sum / (Interval(c) * c + 1),
                 norm(Vector3{a, b, c})};
    });
    if (!stayed_finite) return 1;
    for (const Interval& result : results) std::printf("%a %a ", result.lower(), result.upper());
    std::printf("\n");
  }
  volatile double large = 1e300;
  if (rounding_upward([&] { large = (Interval(large) * large).upper(); })) return 2;
  try {
    (void)rounding_upward([] { require(false, "this is refused"); });
  } catch (const Refusal&) {
    return std::fegetround() == FE_DOWNWARD && !std::fetestexcept(FE_OVERFLOW) ? 0 : 3;
  }
  return 4;
}
