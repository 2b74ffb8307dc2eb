// The rotation ball, and the ellipsoid of a model point, from proved claims.
#pragma once

#include <map>

#include "branch.hpp"
#include "shapes.hpp"

namespace sme::cells {

struct RotationBound {
  Vector4 center;
  double radius;
  Claim claim;
};

struct PointBound {
  Ellipsoid ellipsoid;
  std::vector<Claim> faces;  // each goal is a direction of the point
  std::vector<std::array<int, 3>> corners;
};

inline std::vector<Vector4> rotations_of(const std::vector<Witness>& witnesses) {
  std::vector<Vector4> turns;
  for (const Witness& witness : witnesses) turns.push_back(witness.pose.q);
  return turns;
}

// With C the centre, 3 - <C, R> = 4 sin^2(angle / 2), so the angle is one more goal.
inline std::optional<RotationBound> bound_rotation(BranchAndBound& search, double tolerance) {
  const auto value_at = [](double angle) { return -1 - 2 * std::cos(angle); };
  const auto angle_at = [](double value) {
    return 2 * std::asin(std::sqrt(std::clamp((value + 3) / 4, 0.0, 1.0)));
  };
  Ball ball{search.witnesses[0].pose.q, 0, 0};
  std::optional<RotationBound> best;
  for (int round = 0, proofs = 0; proofs < 3; ++round) {
    ball = least_ball(rotations_of(search.witnesses), ball.center, tolerance / 8);
    if (!(ball.radius < 3.05) || (best && best->radius < (1 + 1.2 * tolerance) * ball.radius)) break;
    const Row goal{-scaled_rotation(ball.center), {}};
    const double precision = 0.2 * tolerance * ball.radius * std::sin(ball.radius);

    // The angle has many local maxima. Climb from the far witnesses that are not close to each other.
    // The keys are stored, since a comparison that computed them could round one key in two ways.
    std::multimap<double, size_t> by_nearness;
    for (size_t i = 0; i < search.witnesses.size(); ++i)
      by_nearness.emplace(std::abs(search.witnesses[i].pose.q.dot(ball.center)), i);
    std::vector<Vector4> tried;
    double reached = value_at(ball.radius);
    for (const auto& entry : by_nearness) {
      const Witness start = search.witnesses[entry.second];
      if (tried.size() == 5 || goal.at(start.pose) < value_at(0.85 * ball.radius)) break;
      if (std::any_of(tried.begin(), tried.end(), [&](const Vector4& q) {
            return std::abs(q.dot(start.pose.q)) > std::cos(0.3 * ball.radius);
          }))
        continue;
      tried.push_back(start.pose.q);
      reached = std::max(reached, search.improve(goal, precision, &start));
    }
    if (angle_at(reached) > (1 + tolerance / 4) * ball.radius && round < 12) continue;

    const auto limit = [&](double value) {
      return value_at(std::min((1 + 0.75 * tolerance) * angle_at(value) + 2e-6, M_PI)) + 1e-12;
    };
    std::optional<Claim> claim = search.prove(goal, precision, limit);
    if (!claim) break;
    const double radius = angle_at(claim->threshold + 1e-14);
    if (radius < (best ? best->radius : 3.14)) best = {ball.center, radius, std::move(*claim)};
    ++proofs;
  }
  return best;
}

// The witnesses' positions of one point, and the least ellipsoid around them.
class InnerHull {
 public:
  // `guess` is a rough shape, and gives a flat hull some thickness.
  InnerHull(const std::vector<Witness>& witnesses, const Vector3& point, const Matrix3& guess)
      : witnesses_(witnesses), point_(point) {
    Vector3 mean;
    for (const Witness& witness : witnesses) mean += witness.pose.position_of(point) / witnesses.size();
    frame_ = {mean, guess};
    for (int side = 0; side < 6; ++side) hull_.add((side % 2 ? 1e-4 : -1e-4) * Vector3::unit(side / 2));
  }

  void add(const Vector3& position) { hull_.add(frame_.whitened(position)); }

  Ellipsoid ellipsoid(double precision) {
    for (; seen_ < witnesses_.size(); ++seen_) add(witnesses_[seen_].pose.position_of(point_));
    const Ellipsoid local = hull_.solve(precision);
    return {frame_.center + frame_.root * local.center, frame_.root * local.root};
  }

 private:
  const std::vector<Witness>& witnesses_;
  Vector3 point_;
  Ellipsoid frame_;
  LeastEllipsoid hull_;
  size_t seen_ = 0;
};

// Cuts a polytope wherever a corner sticks out of the least ellipsoid around the witnesses, until
// none does by more than the tolerance, or `should_stop`.
template <class ShouldStop>
std::optional<PointBound> bound_point(BranchAndBound& search, const Vector3& point, const Matrix3& guess,
                                      double tolerance, ShouldStop should_stop) {
  InnerHull hull(search.witnesses, point, guess);
  const auto side_of = [](const Matrix3& root, int side) -> Vector3 {
    return (side % 2 ? -1 : 1) * inverse(root).row(side / 2);
  };
  Ellipsoid inner{Vector3{}, guess};
  for (int side = 0; side < 6; ++side) search.improve(Row::along(side_of(guess, side), point), 0.02);
  inner = hull.ellipsoid(0.03);
  for (int round = 0; round < 4; ++round) {
    const double before = determinant(inner.root);
    for (int side = 0; side < 6; ++side) search.improve(Row::along(side_of(inner.root, side), point), 0.02);
    inner = hull.ellipsoid(0.03);
    if (std::abs(determinant(inner.root)) < 2 * std::abs(before)) break;
  }

  // In a direction where the inner ellipsoid ends one unit from its centre.
  std::vector<Claim> faces;
  const auto add_face = [&](const Vector3& normal, double slack) {
    const Row goal = Row::along(normal, point);
    const double edge = normal.dot(inner.center) + 1;
    const auto limit = [&](double value) { return value + slack + 0.2 * std::max(0.0, edge - value); };
    std::optional<Claim> claim = search.prove(goal, slack / 4, limit);
    if (claim) faces.push_back(std::move(*claim));
    return claim.has_value();
  };
  // The polytope is kept in the coordinates of this first ellipsoid, where it is round.
  const Ellipsoid frame = inner;
  std::array<double, 6> sides;
  for (int side = 0; side < 6; ++side) {
    if (!add_face(side_of(frame.root, side), std::max(0.15, tolerance / 2))) return {};
    sides[side] = faces.back().threshold - faces.back().goal.f.dot(frame.center);
  }
  Polytope polytope(Matrix3::identity(), sides);
  inner = hull.ellipsoid(tolerance / 4);

  while (faces.size() < 1000 && !should_stop()) {
    const Matrix3 whitening = inverse(inner.root), stretch = whitening * frame.root;
    const Vector3 shift = whitening * (frame.center - inner.center);
    Vector3 far;
    for (const Polytope::Corner& corner : polytope.corners)
      if (const Vector3 offset = stretch * corner.x + shift; offset.squared_norm() > far.squared_norm())
        far = offset;
    if (!(far.norm() > 1 + tolerance)) break;
    const Vector3 normal = whitening.transposed() * far.normalized();
    const size_t known = search.witnesses.size();
    if (!add_face(normal, 0.4 * tolerance)) break;
    const double reach = faces.back().threshold - normal.dot(inner.center);
    polytope.cut(frame.root.transposed() * normal, faces.back().threshold - normal.dot(frame.center),
                 int(faces.size()) - 1);

    bool has_grown =
        std::any_of(search.witnesses.begin() + known, search.witnesses.end(), [&](const Witness& witness) {
          return (whitening * (witness.pose.position_of(point) - inner.center)).norm() > 1 + tolerance / 8;
        });
    if (!has_grown &&
        reach > 1 + 0.9 * tolerance)  // no proof can do better here, so count it as a part of the set
      hull.add(inner.center + std::min(reach, far.norm()) * inner.root * far.normalized()), has_grown = true;
    if (has_grown) inner = hull.ellipsoid(tolerance * 0.15);
  }

  LeastEllipsoid outer;
  PointBound bound;
  std::vector<int> places(faces.size(), -1);
  for (Polytope::Corner corner : polytope.corners) {
    outer.add(corner.x);
    for (int& face : corner.faces) {
      if (places[face] < 0)
        places[face] = int(bound.faces.size()), bound.faces.push_back(std::move(faces[face]));
      face = places[face];
    }
    bound.corners.push_back(corner.faces);
  }
  if (bound.corners.size() < 4) return {};
  const Ellipsoid local = outer.solve(std::min(tolerance / 10, 0.002));
  bound.ellipsoid = {frame.center + frame.root * local.center, frame.root * local.root};
  return bound;
}

}  // namespace sme::cells
