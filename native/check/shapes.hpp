// The geometry behind the claims: a form on a cell, a polytope in an ellipsoid, and a flat target's tilt.
#pragma once

#include "interval.hpp"

namespace sme::check {

// The vectors a with a[face] = 1, whose other three coordinates lie in a box.
struct Cell {
  Index face;
  Floats<3> lower{-1, -1, -1}, upper{1, 1, 1};

  bool holds(const Cell& other) const {
    for (int i = 0; i < 3; ++i)
      if (other.lower[i] < lower[i] || other.upper[i] > upper[i]) return false;
    return face == other.face;
  }

  // Cells on different faces can meet only if both reach the side of their cube.
  bool may_touch(const Cell& other) const {
    bool overlaps = true, at_side = false, other_at_side = false;
    for (int i = 0; i < 3; ++i) {
      overlaps &= lower[i] <= other.upper[i] && other.lower[i] <= upper[i];
      at_side |= lower[i] <= -1 || upper[i] >= 1;
      other_at_side |= other.lower[i] <= -1 || other.upper[i] >= 1;
    }
    return face == other.face ? overlaps : at_side && other_at_side;
  }
};

// Returns whether a^T F a is negative on the whole cell.
//
// With the box as middle + half y, the form is affine in each pair (y_i, y_i^2), and that pair lies in the
// hull of four points. So the form is at most the largest of 64 values, its Bernstein coefficients.
inline bool is_negative_on(const Matrix4& F, const Cell& cell) {
  constexpr Table<4, 2> HULL{{{-1, 1}, {-0.5, 0}, {0.5, 0}, {1, 1}}};
  std::array<Index, 3> axis;
  Floats<4> middle{1, 1, 1, 1}, half;
  for (int i = 0; i < 3; ++i) {
    axis[i] = i < cell.face ? i : i + 1;
    middle[axis[i]] = (cell.lower[i] + cell.upper[i]) / 2;
    half[i] = std::max(cell.upper[i] - middle[axis[i]], middle[axis[i]] - cell.lower[i]);
  }
  const Vector4 gradient = dot(F, middle);
  const auto linear = [&](int i) { return gradient[axis[i]] * half[i] * 2.0; };
  const auto second = [&](int i, int j) { return F[axis[i]][axis[j]] * half[i] * half[j]; };
  const double square = second(2, 2).upper();
  double top = -DBL_MAX;
  for (const auto& [y0, y0_squared] : HULL)
    for (const auto& [y1, y1_squared] : HULL) {
      const Interval value = linear(0) * y0 + second(0, 0) * y0_squared + second(1, 1) * y1_squared +
                             (linear(1) + second(0, 1) * (2 * y0)) * y1;
      const double slope = (linear(2) + second(0, 2) * (2 * y0) + second(1, 2) * (2 * y1)).magnitude();
      top = std::max(top, value.upper() + std::max(slope + square, slope / 2));
    }
  return dot(gradient, middle).upper() + top < 0;
}

// Proves that the polytope lies in the ellipsoid, and returns at least how far it reaches from the centre.
//
// Order each triple of faces so that its normals have a positive determinant. If the triples then form a
// closed surface, it wraps the origin, so every direction is a positive mix of one triple's normals. In that
// direction the polytope ends no later than that triple's corner. So it lies in the hull of the corners.
inline double check_corners(const PointRegion& region) {
  // On these axes the shape is nearly the identity, so a thin polytope keeps its digits. Any are sound.
  Table<3, 3> axes{{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};
  const Matrix3 stated = Matrix3{} + region.shape;
  for (int i = 0; i < 3; ++i)
    for (int j = 0; j < i; ++j) {
      require(region.shape[i][j] == region.shape[j][i], "an ellipsoid's shape is not symmetric");
      const Vector3 image = dot(stated, axes[j]);
      axes[i] = axes[i] - axes[j] * (dot(image, axes[i]) / dot(image, axes[j])).middle();
    }
  const Matrix3 shape = congruent(stated, axes);
  require(is_positive_definite(shape), "an ellipsoid is not bounded");
  std::vector<Vector4> faces;
  for (size_t i = 0; i < region.normals.size(); ++i) {
    const Vector3 n = exactly(region.normals[i]);
    require((dot(n, n) - 1).magnitude() < 1e-9, "a face's normal is not a unit vector");
    faces.push_back(
        {dot(n, axes[0]), dot(n, axes[1]), dot(n, axes[2]), region.offsets[i] - dot(n, region.center)});
  }

  double reach = 0;
  std::vector<std::pair<Index, Index>> edges, reversed;
  for (auto [a, b, c] : region.corners) {
    const Vector3 A = head(faces.at(a)), B = head(faces.at(b)), C = head(faces.at(c));
    const Matrix3 sides{cross(B, C), cross(C, A), cross(A, B)};
    const double sign = dot(A, sides[0]).upper() < 0 ? -1 : 1;
    const Interval determinant = dot(A, sides[0]) * sign;
    require(determinant.lower() > 0, "an ellipsoid misses a corner");
    const Vector3 corner = dot(sides, Vector3{faces[a][3], faces[b][3], faces[c][3]}) * (sign / determinant);
    require(dot(dot(shape, corner), corner).upper() < 1, "an ellipsoid misses a corner");
    reach = std::max(reach, norm(dot(Matrix3{} + axes, corner)));
    if (sign < 0) std::swap(a, b);
    edges.insert(edges.end(), {{a, b}, {b, c}, {c, a}});
    reversed.insert(reversed.end(), {{b, a}, {c, b}, {a, c}});
  }
  std::sort(edges.begin(), edges.end());
  std::sort(reversed.begin(), reversed.end());
  require(!edges.empty() && edges == reversed, "an ellipsoid misses a corner");
  return reach;
}

inline Vector3 mean(const std::vector<Vector3>& points) {
  Vector3 sum{};
  for (const Vector3& point : points) sum = sum + point;
  return sum * (1 / Interval(points.size()));
}

// Returns the normal of the points' best plane, to a microradian, if their spread along it is under a
// tenth of their least spread within the plane.
inline std::optional<Vector3> normal_if_flat(const std::vector<Vector3>& points) {
  const Vector3 middle = mean(points);
  Matrix3 S{};
  for (const Vector3& point : points) S = S + outer(point - middle, point - middle);
  // For flat points, each product with the adjugate gains two digits of the least eigenvector.
  const Matrix3 adjugate{cross(S[1], S[2]), cross(S[2], S[0]), cross(S[0], S[1])};
  Vector3 normal =
      std::max({adjugate[0], adjugate[1], adjugate[2]}, [](auto a, auto b) { return norm(a) < norm(b); });
  for (int step = 0; step < 6; ++step) {
    const Vector3 next = dot(adjugate, normal * (1 / norm(normal)));
    normal = Vector3{next[0].middle(), next[1].middle(), next[2].middle()} * (1 / norm(next));
  }
  const double least = 100 * dot(dot(S, normal), normal).magnitude() + 1e-9 * trace(S).upper();
  if (!is_positive_definite(S + outer(normal, normal) * (trace(S) + least) - diagonal(least))) return {};
  return normal;
}

// Returns whether `normal` is more than `angle` from the mean of the right rays, which all have z = 1.
// Up to `doubtful` of the rays may be wrong.
inline bool is_tilted(const Vector3& normal, double angle, const std::vector<Vector3>& rays, Index doubtful) {
  if (Index(rays.size()) <= doubtful) return false;
  const Vector3 sight = mean(rays), across = cross(normal, sight);
  double furthest = 0;
  for (const Vector3& ray : rays) furthest = std::max(furthest, norm(ray - sight));
  angle += furthest * doubtful / (Index(rays.size()) - doubtful);
  if (!(angle < PI / 2)) return false;
  const double limit = sine(angle).upper() * norm(normal) * norm(sight);
  return dot(across, across).lower() > limit * limit;
}

}  // namespace sme::check
