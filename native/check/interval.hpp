// Interval arithmetic, and small vectors and matrices of intervals.
//
// An interval stores its lower end negated, so that rounding upward moves both ends outward. All of
// this is valid only inside `rounding_upward`. There, a sum or product of plain nonnegative doubles
// is an upper bound too.
#pragma once

#include <algorithm>
#include <cfenv>
#include <cfloat>
#include <cmath>

#include "check.hpp"

#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__ || defined(__ASSOCIATIVE_MATH__) || \
    defined(__RECIPROCAL_MATH__) || FLT_EVAL_METHOD != 0
#error "The check needs IEEE 754 doubles: build it without -ffast-math or any part of that."
#endif

namespace sme::check {

struct Interval {
  double minus_lower = 0, upper = 0;

  Interval() = default;
  Interval(double exact) : minus_lower(-exact), upper(exact) {}
  Interval(double minus_lower, double upper) : minus_lower(minus_lower), upper(upper) {}

  bool is_negative() const { return upper < 0; }
  bool is_positive() const { return minus_lower < 0; }
  double magnitude() const { return std::max(minus_lower, upper); }
  double middle() const { return upper / 2 - minus_lower / 2; }
};

inline Interval operator-(Interval a) { return {a.upper, a.minus_lower}; }
inline Interval operator+(Interval a, Interval b) {
  return {a.minus_lower + b.minus_lower, a.upper + b.upper};
}
inline Interval operator-(Interval a, Interval b) { return a + -b; }

inline Interval operator*(Interval a, double b) {
  return {std::max(a.minus_lower * b, a.upper * -b), std::max(a.upper * b, a.minus_lower * -b)};
}

inline Interval operator*(Interval a, Interval b) {
  const Interval low = a * -b.minus_lower, high = a * b.upper;
  return {std::max(low.minus_lower, high.minus_lower), std::max(low.upper, high.upper)};
}

inline Interval operator/(Interval a, Interval b) {
  require(b.is_positive(), "a divisor is not surely positive");
  return a * Interval(-1 / b.upper, 1 / -b.minus_lower);
}

// The sine of an angle from 0 to 2. Its series alternates, so the nested tail lies in [0, 1].
inline Interval sine(Interval angle) {
  Interval tail(0, 1);
  for (int k = 24; k > 0; k -= 2) tail = 1 - tail * angle * angle / (k * (k + 1));
  return tail * angle;
}

using Vector3 = std::array<Interval, 3>;
using Vector4 = std::array<Interval, 4>;
using Matrix3 = std::array<Vector3, 3>;
using Matrix4 = std::array<Vector4, 4>;

template <class T, class U, std::size_t N>
std::array<T, N> operator+(std::array<T, N> a, const std::array<U, N>& b) {
  for (std::size_t i = 0; i < N; ++i) a[i] = a[i] + b[i];
  return a;
}

template <class T, class U, std::size_t N>
std::array<T, N> operator-(std::array<T, N> a, const std::array<U, N>& b) {
  for (std::size_t i = 0; i < N; ++i) a[i] = a[i] - b[i];
  return a;
}

template <class T, std::size_t N, class Scalar>
std::array<T, N> operator*(std::array<T, N> a, const Scalar& factor) {
  for (T& entry : a) entry = entry * factor;
  return a;
}

template <std::size_t N>
std::array<Interval, N> exactly(const Floats<N>& values) {
  return std::array<Interval, N>{} + values;
}

// The sum of a[i] * b[i]. For a matrix `a`, that is its transpose times b.
template <class T, class U, std::size_t N>
T dot(const std::array<T, N>& a, const std::array<U, N>& b) {
  T sum = a[0] * b[0];
  for (std::size_t i = 1; i < N; ++i) sum = sum + a[i] * b[i];
  return sum;
}

// Returns B^T A B for a symmetric A, where `columns` are those of B.
template <class T, std::size_t N>
auto congruent(const std::array<std::array<Interval, N>, N>& a, const std::array<T, N>& columns) {
  auto result = a;
  for (std::size_t i = 0; i < N; ++i) {
    const auto image = dot(a, columns[i]);
    for (std::size_t j = 0; j <= i; ++j) result[i][j] = result[j][i] = dot(image, columns[j]);
  }
  return result;
}

inline Vector3 cross(const Vector3& a, const Vector3& b) {
  return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
}

inline Vector3 head(const Vector4& a) { return {a[0], a[1], a[2]}; }
inline Matrix3 outer(const Vector3& a, const Vector3& b) { return {b * a[0], b * a[1], b * a[2]}; }
inline Matrix3 diagonal(Interval a) { return {{{a, 0, 0}, {0, a, 0}, {0, 0, a}}}; }
inline Interval trace(const Matrix3& a) { return a[0][0] + a[1][1] + a[2][2]; }

// Returns the vector w for which A - A^T is the matrix of the cross product with w.
inline Vector3 axial(const Matrix3& a) { return {a[2][1] - a[1][2], a[0][2] - a[2][0], a[1][0] - a[0][1]}; }

inline Matrix3 transposed(const Matrix3& a) {
  return {{{a[0][0], a[1][0], a[2][0]}, {a[0][1], a[1][1], a[2][1]}, {a[0][2], a[1][2], a[2][2]}}};
}

inline Matrix3 product(const Matrix3& a, const Matrix3& b) {
  return {dot(b, a[0]), dot(b, a[1]), dot(b, a[2])};
}
inline Matrix3 cross_matrix(const Vector3& w) {
  return {{{0, -w[2], w[1]}, {w[2], 0, -w[0]}, {-w[1], w[0], 0}}};
}

// Returns |q|^2 times the rotation of the quaternion q = (x, y, z, w).
inline Matrix3 scaled_rotation(const Vector4& q) {
  const Vector3 v = head(q);
  return diagonal(q[3] * q[3] - dot(v, v)) + (outer(v, v) + cross_matrix(v * q[3])) * 2.0;
}

inline Matrix3 rotation(const Vector4& q) { return scaled_rotation(q) * (1 / dot(q, q)); }

// These are upper bounds on the Euclidean norm and the Frobenius norm.
inline double norm(const Vector3& a) {
  double sum = 0;
  for (const Interval& entry : a) sum += entry.magnitude() * entry.magnitude();
  return std::sqrt(sum);
}
inline double norm(const Matrix3& a) { return norm(Vector3{norm(a[0]), norm(a[1]), norm(a[2])}); }

// Returns whether Gaussian elimination on a symmetric matrix has only positive pivots.
template <class Matrix>
bool is_positive_definite(Matrix a) {
  for (std::size_t k = 0; k < a.size(); ++k) {
    if (!a[k][k].is_positive()) return false;
    for (std::size_t i = k + 1; i < a.size(); ++i) a[i] = a[i] - a[k] * (a[k][i] / a[k][k]);
  }
  return true;
}

// Tests the processor's mode, and that the compiler has neither moved a sign out of a product nor
// evaluated a constant in its own rounding. Without -frounding-math it may do both.
inline bool rounds_upward() {
  volatile double stored[] = {1 + DBL_EPSILON, DBL_MIN};
  const Interval above_one(stored[0]), square = above_one * stored[0];
  const Interval third = Interval(1) / 3, tiny = Interval(stored[1]) * stored[1];
  return square.upper > -square.minus_lower && third.upper > -third.minus_lower && tiny.upper > 0;
}

// Runs `work` with upward rounding, and returns whether all its numbers stayed finite.
template <class Work>
[[nodiscard]] bool rounding_upward(Work work) {
  struct Restorer {
    std::fenv_t saved;
    Restorer() { std::fegetenv(&saved); }
    ~Restorer() { std::fesetenv(&saved); }
  } restorer;
  // The default environment has no flags raised, no traps, and no flushing of tiny numbers to zero.
  std::fesetenv(FE_DFL_ENV);
  std::fesetround(FE_UPWARD);
  // A compiler may move arithmetic across those calls, but not out of a call that it cannot see into.
  void (*volatile opaque)(Work&) = [](Work& inside) {
    require(rounds_upward(), "this build of the check does not round upward");
    inside();
  };
  opaque(work);
  return !std::fetestexcept(FE_OVERFLOW | FE_INVALID | FE_DIVBYZERO);
}

}  // namespace sme::check
