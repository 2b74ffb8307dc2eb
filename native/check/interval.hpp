// Interval arithmetic, and small vectors and matrices of intervals. All of it is valid only inside
// `rounding_upward`. There, a sum or product of plain nonnegative doubles is an upper bound too.
#pragma once

#include <algorithm>
#include <cfenv>
#include <cfloat>
#include <cmath>

#include "check.hpp"

#if __FAST_MATH__ || __FINITE_MATH_ONLY__ || __ASSOCIATIVE_MATH__ || __RECIPROCAL_MATH__ || FLT_EVAL_METHOD
#error "The check needs IEEE 754 doubles: build it without -ffast-math or any part of that."
#endif

namespace sme::check {

inline void require(bool condition, const char* failure) {
  if (!condition) throw Refusal(failure);
}

// The lower end is stored negated, so that rounding upward moves both ends outward.
struct Interval {
  using Pair = double __attribute__((vector_size(16)));
  Pair ends;

  Interval(double exact = 0) : ends{-exact, exact} {}
  explicit Interval(Pair ends) : ends(ends) {}
  double lower() const { return -ends[0]; }
  double upper() const { return ends[1]; }
  double magnitude() const { return std::max(-lower(), upper()); }
  double middle() const { return lower() / 2 + upper() / 2; }
};

inline Interval hull(Interval a, Interval b) { return Interval(a.ends > b.ends ? a.ends : b.ends); }
inline Interval operator-(Interval a) { return Interval(Interval::Pair{a.ends[1], a.ends[0]}); }
inline Interval operator+(Interval a, Interval b) { return Interval(a.ends + b.ends); }
inline Interval operator-(Interval a, Interval b) { return a + -b; }
inline Interval operator*(Interval a, double b) {
  return hull(Interval(a.ends * b), Interval((-a).ends * -b));
}
inline Interval operator*(Interval a, Interval b) { return hull(a * b.lower(), a * b.upper()); }
inline Interval operator/(Interval a, Interval b) {
  require(b.lower() > 0, "a divisor is not surely positive");
  return a * Interval(Interval::Pair{-1 / b.upper(), 1 / b.lower()});
}

// Returns the sine of an angle from 0 to 2. The series alternates, so its nested tail lies in [0, 1].
inline Interval sine(Interval angle) {
  Interval tail = hull(0, 1);
  for (int k = 24; k > 0; k -= 2) tail = 1 - tail * angle * angle / (k * (k + 1));
  return tail * angle;
}

using Vector3 = std::array<Interval, 3>;
using Vector4 = std::array<Interval, 4>;
using Matrix3 = std::array<Vector3, 3>;
using Matrix4 = std::array<Vector4, 4>;

template <class T, class U, size_t N>
std::array<T, N> operator+(std::array<T, N> a, const std::array<U, N>& b) {
  for (size_t i = 0; i < N; ++i) a[i] = a[i] + b[i];
  return a;
}

template <class T, class U, size_t N>
std::array<T, N> operator-(std::array<T, N> a, const std::array<U, N>& b) {
  for (size_t i = 0; i < N; ++i) a[i] = a[i] - b[i];
  return a;
}

template <class T, size_t N, class Scalar>
std::array<T, N> operator*(std::array<T, N> a, const Scalar& factor) {
  for (T& entry : a) entry = entry * factor;
  return a;
}

// Returns the sum of a[i] * b[i]. For a matrix `a`, that is its transpose times b.
template <class T, class U, size_t N>
T dot(const std::array<T, N>& a, const std::array<U, N>& b) {
  T sum = a[0] * b[0];
  for (size_t i = 1; i < N; ++i) sum = sum + a[i] * b[i];
  return sum;
}

// Returns B^T A B for a symmetric A, where `columns` are those of B.
template <class Matrix, size_t N>
Matrix congruent(const Matrix& a, const Table<N, N>& columns) {
  Matrix result;
  for (size_t i = 0; i < N; ++i) {
    const auto image = dot(a, columns[i]);
    for (size_t j = 0; j <= i; ++j) result[i][j] = result[j][i] = dot(image, columns[j]);
  }
  return result;
}

// Returns whether Gaussian elimination on a symmetric matrix has only positive pivots.
template <class Matrix>
bool is_positive_definite(Matrix a) {
  for (size_t k = 0; k < a.size(); ++k) {
    if (!(a[k][k].lower() > 0)) return false;
    for (size_t i = k + 1; i < a.size(); ++i) a[i] = a[i] - a[k] * (a[k][i] / a[k][k]);
  }
  return true;
}

inline Vector3 exactly(const Floats<3>& a) { return {a[0], a[1], a[2]}; }
inline Vector4 exactly(const Floats<4>& a) { return {a[0], a[1], a[2], a[3]}; }
inline Vector3 head(const Vector4& a) { return {a[0], a[1], a[2]}; }
inline Vector3 times(const Matrix3& a, const Vector3& b) {
  return {dot(a[0], b), dot(a[1], b), dot(a[2], b)};
}
inline Matrix3 outer(const Vector3& a, const Vector3& b) { return {b * a[0], b * a[1], b * a[2]}; }
inline Matrix3 diagonal(Interval a) { return {{{a, 0, 0}, {0, a, 0}, {0, 0, a}}}; }
inline Interval trace(const Matrix3& a) { return a[0][0] + a[1][1] + a[2][2]; }

inline Vector3 cross(const Vector3& a, const Vector3& b) {
  return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
}

// Returns |q|^2 times the rotation of the quaternion q = (x, y, z, w).
inline Matrix3 scaled_rotation(const Vector4& q) {
  const Vector3 v = head(q);
  const Matrix3 skew{{{0, -v[2], v[1]}, {v[2], 0, -v[0]}, {-v[1], v[0], 0}}};
  return diagonal(q[3] * q[3] - dot(v, v)) + (outer(v, v) + skew * q[3]) * 2.0;
}
inline Matrix3 rotation(const Vector4& q) { return scaled_rotation(q) * (1 / dot(q, q)); }

// These return upper bounds on the Euclidean norm and on the Frobenius norm.
inline double norm(const Vector3& a) { return std::sqrt(dot(a, a).upper()); }
inline double norm(const Matrix3& a) { return norm(Vector3{norm(a[0]), norm(a[1]), norm(a[2])}); }

// Tests the processor's mode, and that the compiler has not rounded a constant in its own way.
inline bool rounds_upward() {
  const volatile double smallest = DBL_MIN;
  const Interval third = Interval(1) / 3, tiny = Interval(smallest) * smallest;
  return third.lower() < third.upper() && tiny.upper() > 0;
}

// Runs `work` with upward rounding, and returns whether all its numbers stayed finite.
template <class Work>
[[nodiscard]] bool rounding_upward(Work work) {
  struct Restorer {
    std::fenv_t saved;
    Restorer() { std::fegetenv(&saved); }
    ~Restorer() { std::fesetenv(&saved); }
  } restorer;
  std::fesetenv(FE_DFL_ENV);  // This clears the flags, the traps, and any flushing of tiny numbers to zero.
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
