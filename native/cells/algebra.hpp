// Small matrices, and vectors that map onto the processor's registers.
//
// Eigen takes minutes to compile this many small expressions, and the package is built on robots.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>
#include <vector>
#ifdef __AVX__
#include <immintrin.h>
#endif

namespace sme::cells {

// Left to itself, the compiler stops inlining long before it has reached the innermost loops.
#define INLINE [[gnu::always_inline]] inline

constexpr double INF = std::numeric_limits<double>::infinity();

template <int Rows, int Columns>
struct Matrix {
  static constexpr int SIZE = Rows * Columns;
  double entries[SIZE] = {};  // row by row

  template <class Entry>
  INLINE static Matrix of(Entry entry) {
    Matrix made;
    for (int i = 0; i < SIZE; ++i) made[i] = entry(i);
    return made;
  }
  INLINE static Matrix from(const double* values) {
    return of([&](int i) { return values[i]; });
  }
  static Matrix constant(double value) {
    return of([&](int) { return value; });
  }
  static Matrix unit(int place) {
    return of([&](int i) { return i == place; });
  }
  static Matrix identity() {
    return of([](int i) { return i / Columns == i % Columns; });
  }

  INLINE double& operator[](int i) { return entries[i]; }
  INLINE double operator[](int i) const { return entries[i]; }
  INLINE double& operator()(int i, int j) { return entries[i * Columns + j]; }
  INLINE double operator()(int i, int j) const { return entries[i * Columns + j]; }
  const double* begin() const { return entries; }
  const double* end() const { return entries + SIZE; }

  template <int R, int C = 1>
  INLINE Matrix<R, C> block(int row = 0, int column = 0) const {
    Matrix<R, C> part;
    for (int i = 0; i < R; ++i)
      for (int j = 0; j < C; ++j) part(i, j) = (*this)(row + i, column + j);
    return part;
  }
  template <int R, int C>
  INLINE void set_block(int row, int column, const Matrix<R, C>& part) {
    for (int i = 0; i < R; ++i)
      for (int j = 0; j < C; ++j) (*this)(row + i, column + j) = part(i, j);
  }
  INLINE Matrix<Columns, 1> row(int i) const { return block<1, Columns>(i).transposed(); }
  INLINE Matrix<Rows, 1> column(int j) const { return block<Rows>(0, j); }
  INLINE Matrix<Columns, Rows> transposed() const {
    Matrix<Columns, Rows> made;
    for (int i = 0; i < Rows; ++i)
      for (int j = 0; j < Columns; ++j) made(j, i) = (*this)(i, j);
    return made;
  }

  INLINE Matrix plus(double s, const Matrix& b) const {
    Matrix made;
    for (int i = 0; i < SIZE; ++i) made[i] = entries[i] + s * b[i];
    return made;
  }
  INLINE Matrix operator+(const Matrix& b) const { return plus(1, b); }
  INLINE Matrix operator-(const Matrix& b) const { return plus(-1, b); }
  INLINE Matrix operator-() const { return -1 * *this; }
  INLINE Matrix operator/(double s) const { return 1 / s * *this; }
  INLINE friend Matrix operator*(double s, const Matrix& a) {
    Matrix made;
    for (int i = 0; i < SIZE; ++i) made[i] = s * a[i];
    return made;
  }
  INLINE void operator+=(const Matrix& b) { *this = *this + b; }
  template <int C>
  INLINE Matrix<Rows, C> operator*(const Matrix<Columns, C>& b) const {
    Matrix<Rows, C> made;
    for (int i = 0; i < Rows; ++i)
      for (int j = 0; j < C; ++j) {
        double total = (*this)(i, 0) * b(0, j);
        for (int k = 1; k < Columns; ++k) total += (*this)(i, k) * b(k, j);
        made(i, j) = total;
      }
    return made;
  }

  INLINE double dot(const Matrix& b) const {
    double total = entries[0] * b[0];
    for (int i = 1; i < SIZE; ++i) total += entries[i] * b[i];
    return total;
  }
  INLINE double sum() const { return std::accumulate(begin() + 1, end(), entries[0]); }
  INLINE double trace() const { return (*this)(0, 0) + (*this)(1, 1) + (*this)(2, 2); }  // of a 3 x 3
  INLINE double squared_norm() const { return dot(*this); }
  INLINE double norm() const { return std::sqrt(squared_norm()); }
  Matrix normalized() const { return *this / norm(); }
  Matrix abs() const {
    return of([&](int i) { return std::abs(entries[i]); });
  }
  int argmax() const { return int(std::max_element(begin(), end()) - begin()); }
  double max() const { return entries[argmax()]; }
  double min() const { return *std::min_element(begin(), end()); }
  bool is_finite() const { return std::isfinite(sum()); }
};

template <int N>
using Vector = Matrix<N, 1>;
using Vector3 = Vector<3>;
using Vector4 = Vector<4>;
using Matrix3 = Matrix<3, 3>;
using Matrix4 = Matrix<4, 4>;

INLINE Vector3 cross(const Vector3& a, const Vector3& b) {
  return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
}
inline Matrix3 cross_matrix(const Vector3& v) { return {0, -v[2], v[1], v[2], 0, -v[0], -v[1], v[0], 0}; }
inline Vector4 homogeneous(const Vector3& v, double last = 1) { return {v[0], v[1], v[2], last}; }

template <int M, int N>
INLINE Matrix<M, N> outer(const Vector<M>& a, const Vector<N>& b) {
  return a * b.transposed();
}

inline double determinant(const Matrix3& A) { return A.row(0).dot(cross(A.row(1), A.row(2))); }

inline Matrix3 inverse(const Matrix3& A) {
  Matrix3 adjugate;
  for (int i = 0; i < 3; ++i) adjugate.set_block(0, i, cross(A.row((i + 1) % 3), A.row((i + 2) % 3)));
  return adjugate / determinant(A);
}

// L with A = L L'. It holds a NaN if A is not positive definite.
template <int N>
Matrix<N, N> cholesky(const Matrix<N, N>& A) {
  Matrix<N, N> L;
  for (int i = 0; i < N; ++i)
    for (int j = 0; j <= i; ++j) {
      double rest = A(i, j);
      for (int k = 0; k < j; ++k) rest -= L(i, k) * L(j, k);
      L(i, j) = i == j ? std::sqrt(rest) : rest / L(j, j);
    }
  return L;
}

template <int N>
Matrix<N, N> inverse_of_triangle(const Matrix<N, N>& L) {
  Matrix<N, N> W;
  for (int i = 0; i < N; ++i)
    for (int j = 0; j <= i; ++j) {
      double rest = i == j;
      for (int k = j; k < i; ++k) rest -= L(i, k) * W(k, j);
      W(i, j) = rest / L(i, i);
    }
  return W;
}

template <int N>
Matrix<N, N> inverse_of_definite(const Matrix<N, N>& A) {
  const Matrix<N, N> W = inverse_of_triangle(cholesky(A));
  return W.transposed() * W;
}

// Jacobi's method: A becomes diagonal, and the columns returned are its eigenvectors.
template <int N>
Matrix<N, N> diagonalize(Matrix<N, N>& A) {
  auto vectors = Matrix<N, N>::identity();
  for (int sweep = 0; sweep < 5; ++sweep)
    for (int i = 0; i < N; ++i)
      for (int j = 0; j < i; ++j) {
        if (!(std::abs(A(i, j)) > 1e-17 * std::abs(A(i, i) + A(j, j)))) continue;
        const double angle = std::atan(2 * A(i, j) / (A(i, i) - A(j, j))) / 2;
        auto turn = Matrix<N, N>::identity();
        turn(i, i) = turn(j, j) = std::cos(angle), turn(j, i) = std::sin(angle), turn(i, j) = -turn(j, i);
        A = turn.transposed() * A * turn, vectors = vectors * turn;
      }
  return vectors;
}

// The largest eigenvalue of a symmetric matrix, in closed form.
inline double largest_eigenvalue(const Matrix3& A) {
  const double mean = A.trace() / 3;
  const Matrix3 shear = A - mean * Matrix3::identity();
  const double size = shear.norm() / std::sqrt(6.0) + 1e-300;
  return mean + 2 * size * std::cos(std::acos(std::clamp(determinant(shear / size) / 2, -1.0, 1.0)) / 3);
}

// Four doubles: one AVX register, or two of SSE or NEON.
using Four = double __attribute__((vector_size(32)));

INLINE Four broadcast(double value) { return Four{value, value, value, value}; }
INLINE Four larger(Four a, Four b) { return a > b ? a : b; }
INLINE Four magnitude(Four a) { return larger(a, -a); }
INLINE double largest(Four a) { return std::max(std::max(a[0], a[2]), std::max(a[1], a[3])); }
#ifdef __AVX__
INLINE Four square_root(Four a) { return _mm256_sqrt_pd(a); }
inline unsigned places_of(Four a, double value) { return _mm256_movemask_pd(Four(a == value)); }
#else
INLINE Four square_root(Four a) {
  return Four{std::sqrt(a[0]), std::sqrt(a[1]), std::sqrt(a[2]), std::sqrt(a[3])};
}
inline unsigned places_of(Four a, double value) {
  return (a[0] == value) | (a[1] == value) << 1 | (a[2] == value) << 2 | (a[3] == value) << 3;
}
#endif

struct Eight {
  Four halves[2] = {};

  INLINE static Eight of(const Vector3& a, const Vector3& b, double c) {
    return {{Four{a[0], a[1], a[2], b[0]}, Four{b[1], b[2], c, 0}}};
  }
  INLINE static Eight unit(int i) {
    const Four places{0, 1, 2, 3}, one = broadcast(1), zero{};
    return {{places == double(i) ? one : zero, places == double(i - 4) ? one : zero}};
  }
  INLINE double operator[](int i) const { return reinterpret_cast<const double*>(halves)[i]; }
  INLINE double& operator[](int i) { return reinterpret_cast<double*>(halves)[i]; }
  INLINE Vector3 three(int first) const { return {(*this)[first], (*this)[first + 1], (*this)[first + 2]}; }

  INLINE Eight operator+(const Eight& b) const {
    return {{halves[0] + b.halves[0], halves[1] + b.halves[1]}};
  }
  INLINE Eight operator-(const Eight& b) const {
    return {{halves[0] - b.halves[0], halves[1] - b.halves[1]}};
  }
  INLINE Eight operator*(const Eight& b) const {
    return {{halves[0] * b.halves[0], halves[1] * b.halves[1]}};
  }
  INLINE Eight operator/(const Eight& b) const {
    return {{halves[0] / b.halves[0], halves[1] / b.halves[1]}};
  }
  INLINE Eight operator+(double s) const { return {{halves[0] + s, halves[1] + s}}; }
  INLINE friend Eight operator*(double s, const Eight& a) { return {{s * a.halves[0], s * a.halves[1]}}; }

  Eight abs() const { return {{magnitude(halves[0]), magnitude(halves[1])}}; }
  Eight positive_part() const { return {{larger(halves[0], Four{}), larger(halves[1], Four{})}}; }
  double max() const { return largest(larger(halves[0], halves[1])); }
  double sum() const {
    const Four both = halves[0] + halves[1];
    return (both[0] + both[2]) + (both[1] + both[3]);
  }
  // The first lane with this value, or else the last.
  int find(double value) const {
    return __builtin_ctz(places_of(halves[0], value) | places_of(halves[1], value) << 4 | 128);
  }
};

}  // namespace sme::cells
