// Poses, functions that are affine in them, and cells of rotations.
//
// A pose is a rotation R and the position x of the model's anchor, from a centre near the set.
// Quaternions are (x, y, z, w). Nothing in this folder is trusted: sme_ros/verify checks its output.
#pragma once

#include <cstdint>
#include <cstring>

#include "algebra.hpp"

namespace sme::cells {

// The vector m with <N, [w]x> = m.w. For N = n y', it is the moment y x n.
inline Vector3 moment_of(const Matrix3& N) {
  return {N(2, 1) - N(1, 2), N(0, 2) - N(2, 0), N(1, 0) - N(0, 1)};
}

// |q|^2 times the rotation of q.
INLINE Matrix3 scaled_rotation(const Vector4& q) {
  const Vector3 v = q.block<3>();
  return (q[3] * q[3] - v.squared_norm()) * Matrix3::identity() + outer(2 * v, v) +
         2 * q[3] * cross_matrix(v);
}

// The product (v, w) q.
inline Vector4 product(const Vector3& v, double w, const Vector4& q) {
  return homogeneous(w * q.block<3>() + q[3] * v + cross(v, q.block<3>()), w * q[3] - v.dot(q.block<3>()));
}

// q, turned further by about this rotation vector.
inline Vector4 turned(const Vector4& q, const Vector3& turn) { return product(turn, 2, q).normalized(); }

struct Pose {
  Vector4 q{0, 0, 0, 1};  // of unit length
  Vector3 x;

  Matrix3 rotation() const { return scaled_rotation(q); }
  Vector3 position_of(const Vector3& point) const { return rotation() * point + x; }
};

// <M, R> + f.x + c. Every objective, every tangent plane and every sum of them has this form.
struct Row {
  Matrix3 M;
  Vector3 f;
  double c = 0;

  // normal.(R point + x) + offset
  static Row along(const Vector3& normal, const Vector3& point, double offset = 0) {
    return {outer(normal, point), normal, offset};
  }
  double at(const Matrix3& R, const Vector3& x) const { return M.dot(R) + f.dot(x) + c; }
  double at(const Pose& pose) const { return at(pose.rotation(), pose.x); }
  void add(double weight, const Row& row) { M += weight * row.M, f += weight * row.f, c += weight * row.c; }

  // S, with q'Sq = |q|^2 (<M, R> + c).
  Matrix4 form() const {
    Matrix4 S;
    S.set_block(0, 0, M + M.transposed() + (c - M.trace()) * Matrix3::identity());
    S.set_block(0, 3, moment_of(M));
    S.set_block(3, 0, moment_of(M).transposed());
    S(3, 3) = M.trace() + c;
    return S;
  }
};

// The quaternions chart * a, where a[face] = 1 and the other three coordinates lie in a box.
// The four cubes of side 2 cover every rotation.
struct Cell {
  static constexpr int DEEPEST = 150;  // of a tree. Doubles cannot halve three axes much more often

  int face;
  Vector3 lower, upper;

  static Cell cube(int face) { return {face, -Vector3::constant(1), Vector3::constant(1)}; }
  static Cell around(const Vector4& a, int face, double half_width) {
    Cell cell{face, {}, {}};
    for (int i = 0; i < 3; ++i) cell.lower[i] = cell.upper[i] = a[cell.coordinate(i)] / a[face];
    return cell.padded(Vector3::constant(half_width));
  }

  int coordinate(int axis) const { return axis + (axis >= face); }
  Vector3 middle() const { return (lower + upper) / 2; }
  Vector3 half() const { return (upper - lower) / 2; }
  Vector3 step_to(const Vector3& point) const {
    return Vector3::of([&](int i) { return (point - middle())[i] / half()[i]; });
  }
  Cell padded(const Vector3& by) const { return {face, lower - by, upper + by}; }
  Cell hull(const Cell& other) const {
    return {face, Vector3::of([&](int i) { return std::min(lower[i], other.lower[i]); }),
            Vector3::of([&](int i) { return std::max(upper[i], other.upper[i]); })};
  }

  bool contains(const Cell& other) const {
    return face == other.face && (other.lower - lower).min() >= 0 && (upper - other.upper).min() >= 0;
  }
  bool overlaps(const Cell& other) const {
    return face == other.face && (upper - other.lower).min() > 0 && (other.upper - lower).min() > 0;
  }
  Cell part(int axis, double position, int side) const {
    Cell cell = *this;
    (side ? cell.lower : cell.upper)[axis] = position;
    return cell;
  }

  // B, such that the cell is the quaternions B (y, 1) for y in [-1, 1]^3.
  Matrix4 basis(const Matrix4& chart) const {
    Matrix4 B;
    Vector4 center = chart.column(face);
    for (int i = 0; i < 3; ++i) {
      B.set_block(0, i, half()[i] * chart.column(coordinate(i)));
      center += middle()[i] * chart.column(coordinate(i));
    }
    B.set_block(0, 3, center);
    return B;
  }
};

// At least the maximum of (y, 1)' C (y, 1) on [-1, 1]^3, as the verifier bounds it:
// along each axis, (y, y^2) lies in the hull of (-1, 1), (-1/2, 0), (1/2, 0) and (1, 1).
inline double bernstein_bound(const Matrix4& C) {
  const Four y{-1, -0.5, 0.5, 1}, square{1, 0, 0, 1};
  const Four base = C(3, 3) + 2 * C(0, 3) * y + C(0, 0) * square;
  const Four slope_1 = 2 * (C(1, 3) + C(0, 1) * y), slope_2 = C(2, 3) + C(0, 2) * y;
  Four top = broadcast(-INF);
  for (int j = 0; j < 4; ++j) {
    const Four rise = magnitude(slope_2 + C(1, 2) * y[j]);
    top = larger(top, base + slope_1 * y[j] + C(1, 1) * square[j] + larger(2 * rise + C(2, 2), rise));
  }
  return std::isfinite(C(3, 3)) ? largest(top) : INF;
}

// A step of about `size` or a little less, and a power of two: its multiples are short to store.
inline double grid_step(double size) {
  std::uint64_t bits;
  size = std::max(size, 1e-300);
  std::memcpy(&bits, &size, sizeof bits);
  bits &= 0x7ff0000000000000;  // This keeps the exponent alone.
  std::memcpy(&size, &bits, sizeof bits);
  return size;
}

template <int N>
Vector<N> on_grid(const Vector<N>& vector, double size) {
  const double step = grid_step(size);
  return Vector<N>::of([&](int i) { return step * std::nearbyint(vector[i] / step) + 0.0; });
}

// Rounds a positive number up to twelve binary digits.
inline double shortened(double value) {
  const double step = grid_step(value / 4096);
  return step * std::ceil(value / step);
}

}  // namespace sme::cells
