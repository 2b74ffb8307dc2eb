// The geometry behind the claims: a form on a cell, a polytope in an ellipsoid, and a target's flip.
#pragma once

#include "interval.hpp"

namespace sme::check {

// The vectors a with a[face] = 1, whose other three coordinates lie in a box.
struct Cell {
  Index face;
  Floats<3> lower, upper;

  bool holds(const Cell& other) const {
    for (int i = 0; i < 3; ++i)
      if (other.lower[i] < lower[i] || other.upper[i] > upper[i]) return false;
    return face == other.face;
  }

  // Cells on different faces can meet only if both reach the side of their cube.
  bool may_touch(const Cell& other) const {
    bool overlaps = true;
    for (int i = 0; i < 3; ++i) overlaps &= lower[i] <= other.upper[i] && other.lower[i] <= upper[i];
    return face == other.face ? overlaps : reaches_side() && other.reaches_side();
  }

  bool reaches_side() const {
    return *std::min_element(lower.begin(), lower.end()) <= -1 ||
           *std::max_element(upper.begin(), upper.end()) >= 1;
  }
};

// Returns whether a^T F a is negative on the whole cell.
//
// With the box as middle + half y, the form is affine in each pair (y_i, y_i^2), and that pair lies in the
// hull of (-1, 1), (-1/2, 0), (1/2, 0) and (1, 1). So the form is at most the largest of 64 values.
inline bool is_negative_on(const Matrix4& F, const Cell& cell) {
  std::array<Index, 3> axis;
  Floats<3> half;
  Floats<4> middle{1, 1, 1, 1};
  for (int i = 0; i < 3; ++i) {
    axis[i] = i < cell.face ? i : i + 1;
    middle[axis[i]] = (cell.lower[i] + cell.upper[i]) / 2;
    half[i] = std::max(cell.upper[i] - middle[axis[i]], middle[axis[i]] - cell.lower[i]);
  }
  const Vector4 gradient = dot(F, middle);
  const auto linear = [&](int i) { return gradient[axis[i]] * (2 * half[i]); };
  const auto square = [&](int i) { return (F[axis[i]][axis[i]] * half[i] * half[i]).upper; };
  const auto mixed = [&](int i, int j) { return F[axis[i]][axis[j]] * half[i] * (2 * half[j]); };

  constexpr Table<4, 2> HULL{{{-1, 1}, {-0.5, 0}, {0.5, 0}, {1, 1}}};
  const double value = dot(gradient, middle).upper;
  bool is_negative = true;
  for (const auto& [y0, y0_squared] : HULL) {
    const double first = value + (linear(0) * y0).upper + square(0) * y0_squared;
    const Interval slope1 = linear(1) + mixed(0, 1) * y0, slope2 = linear(2) + mixed(0, 2) * y0;
    for (const auto& [y1, y1_squared] : HULL) {
      const double second = (slope1 * y1).upper + square(1) * y1_squared;
      const double steepness = (slope2 + mixed(1, 2) * y1).magnitude();
      is_negative &= first + second + std::max(steepness + square(2), steepness / 2) < 0;
    }
  }
  return is_negative;
}

// Returns three axes on which the shape is nearly the identity, by Gram-Schmidt. Any axes are sound.
inline Table<3, 3> whitening_axes(const Matrix3& shape) {
  Table<3, 3> axes{{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};
  const auto inner = [&](int i, int j) { return dot(dot(shape, axes[i]), axes[j]).middle(); };
  for (int i = 0; i < 3; ++i) {
    for (int j = 0; j < i; ++j) axes[i] = axes[i] - axes[j] * inner(i, j);
    require(inner(i, i) > 0, "an ellipsoid is not bounded");
    axes[i] = axes[i] * (1 / std::sqrt(inner(i, i)));
  }
  return axes;
}

// Proves that the polytope lies in the ellipsoid, and returns at least how far it reaches from the centre.
//
// Turn each triple of faces so that its normals have a positive determinant. If the triples then form a
// closed surface, it wraps the origin, so every direction is a positive mix of one triple's normals. In
// that direction the polytope ends no later than that triple's corner. It therefore lies in the hull of
// the corners. These are found along whitening axes, where a thin polytope keeps its digits.
inline double check_corners(const PointRegion& region) {
  const Matrix3 stated = Matrix3{} + region.shape;
  const Table<3, 3> axes = whitening_axes(stated);
  const Matrix3 shape = congruent(stated, axes);
  require(is_positive_definite(shape), "an ellipsoid is not bounded");
  std::vector<Vector3> normals;
  std::vector<Interval> offsets;
  for (std::size_t i = 0; i < region.normals.size(); ++i) {
    const Vector3 normal = exactly(region.normals[i]);
    require((dot(normal, normal) - 1).magnitude() < 1e-9, "a face's normal is not a unit vector");
    normals.push_back({dot(normal, axes[0]), dot(normal, axes[1]), dot(normal, axes[2])});
    offsets.push_back(region.offsets[i] - dot(normal, region.center));
  }

  double reach = 0;
  std::vector<std::pair<Index, Index>> edges, reversed;
  for (auto [a, b, c] : region.corners) {
    if (dot(normals[a], cross(normals[b], normals[c])).is_negative()) std::swap(a, b);
    const Matrix3 sides{cross(normals[b], normals[c]), cross(normals[c], normals[a]),
                        cross(normals[a], normals[b])};
    const Interval determinant = dot(normals[a], sides[0]);
    require(determinant.is_positive(), "an ellipsoid misses a corner");
    const Vector3 corner = dot(sides, Vector3{offsets[a], offsets[b], offsets[c]}) * (1 / determinant);
    require(dot(dot(shape, corner), corner).upper < 1, "an ellipsoid misses a corner");
    reach = std::max(reach, norm(dot(Matrix3{} + axes, corner)));
    edges.insert(edges.end(), {{a, b}, {b, c}, {c, a}});
    reversed.insert(reversed.end(), {{b, a}, {c, b}, {a, c}});
  }
  std::sort(edges.begin(), edges.end());
  std::sort(reversed.begin(), reversed.end());
  require(!edges.empty() && edges == reversed, "an ellipsoid misses a corner");
  return reach;
}

// Returns the unit normal of the model points' best plane, to a microradian, if they are flat: that is,
// if their spread along it is under a tenth of their least spread within the plane.
inline std::optional<Vector3> normal_if_flat(const std::vector<View>& views) {
  std::vector<Vector3> points;
  for (const View& view : views)
    for (const Floats<3>& point : view.model_points) points.push_back(exactly(point));
  if (points.size() < 3) return {};
  Vector3 mean{};
  Matrix3 spread{};
  for (const Vector3& point : points) mean = mean + point * (1 / Interval(points.size()));
  for (const Vector3& point : points) spread = spread + outer(point - mean, point - mean);

  // For a flat target, each product with the adjugate gains two digits of the least eigenvector.
  const Matrix3 adjugate{cross(spread[1], spread[2]), cross(spread[2], spread[0]),
                         cross(spread[0], spread[1])};
  const auto is_shorter = [](const Vector3& a, const Vector3& b) { return norm(a) < norm(b); };
  Vector3 normal = *std::max_element(adjugate.begin(), adjugate.end(), is_shorter);
  for (int step = 0; step < 6; ++step) {
    const Vector3 next = dot(adjugate, normal * (1 / norm(normal)));
    normal = exactly(Floats<3>{next[0].middle(), next[1].middle(), next[2].middle()}) * (1 / norm(next));
  }
  const double threshold = 100 * dot(dot(spread, normal), normal).magnitude() + 1e-9 * trace(spread).upper;
  const Matrix3 rest = spread + outer(normal, normal) * (trace(spread) + threshold) - diagonal(threshold);
  if (!is_positive_definite(rest)) return {};
  return normal;
}

// Returns whether `normal`, in the camera's frame, is more than `angle` from the line of sight through
// the mean of the right pixels. Up to `doubtful` of these pixels may be wrong.
inline bool is_tilted(const Vector3& normal, double angle, const std::vector<Floats<2>>& pixels,
                      const Table<3, 4>& P, Index doubtful) {
  if (Index(pixels.size()) <= doubtful) return false;
  std::vector<Vector3> rays;
  Vector3 sight{};
  for (const auto& [u, v] : pixels) {
    const Interval y = (Interval(v) - P[1][2]) / P[1][1];
    rays.push_back({(Interval(u) - P[0][2] - y * P[0][1]) / P[0][0], y, 1});
    sight = sight + rays.back() * (1 / Interval(pixels.size()));
  }
  double furthest = 0;
  for (const Vector3& ray : rays) furthest = std::max(furthest, norm(ray - sight));
  angle += furthest * doubtful / (Index(pixels.size()) - doubtful);
  if (!(angle < PI / 2)) return false;
  const Vector3 across = cross(normal, sight);
  const Interval least_sine = sine(angle);
  return (dot(across, across) - least_sine * least_sine * dot(normal, normal) * dot(sight, sight))
      .is_positive();
}

}  // namespace sme::check
