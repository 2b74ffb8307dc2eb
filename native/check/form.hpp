// The form of a stage: its lengths agree, its indices are in range and its numbers are finite.
#pragma once

#include <set>

#include "shapes.hpp"

namespace sme::check {

// These limits are those of sme_ros/verify/pose/cell_proof.py, so that a stored proof can be checked.
constexpr std::size_t MAX_ITEMS = 60'000, MAX_ROOTS = 500, MAX_STAGES = 200, MAX_ITEMS_IN_ALL = 600'000;
constexpr Index SIDES = 6;  // of the box on the position

inline bool is_finite(double value) { return std::isfinite(value); }

template <class Values>
bool is_finite(const Values& values) {
  return std::all_of(values.begin(), values.end(), [](const auto& value) { return is_finite(value); });
}

template <class... Values>
void require_finite(const Values&... values) {
  require((is_finite(values) && ...), "a proof holds a number that is not finite");
}

inline void require_below(Index index, std::size_t count) {
  require(index >= 0 && index < Index(count), "a proof holds an index out of range");
}

template <class Indices>
void require_below(const Indices& indices, std::size_t count) {
  for (const auto& index : indices) require_below(index, count);
}

template <class First, class... Rest>
void require_same_length(const First& first, const Rest&... rest) {
  require(first.size() <= MAX_ITEMS, "the proofs are more than the limit");
  require(((rest.size() == first.size()) && ...), "a proof's arrays differ in shape");
}

inline void check_form(const Ball& ball) {
  require_finite(ball.center);
  const Vector4 q = exactly(ball.center);
  require((dot(q, q) - 1).magnitude() < 2e-6, "the centre of a ball is not a unit quaternion");
  require(ball.radius > 0 && ball.radius <= PI, "the radius of a ball is not in (0, pi]");
}

inline void check_form(const PointRegion& region) {
  require_same_length(region.normals, region.offsets);
  require_finite(region.center, region.shape, region.normals, region.offsets);
  const auto& S = region.shape;
  require(S[0][1] == S[1][0] && S[0][2] == S[2][0] && S[1][2] == S[2][1], "a shape is not symmetric");
  require(region.corners.size() + 4 == 2 * region.normals.size(), "a polytope's corners differ in shape");
  require_below(region.corners, region.normals.size());
}

inline Cell root_of(const Stage& stage, std::size_t root) {
  return {stage.root_faces[root], stage.root_boxes[root][0], stage.root_boxes[root][1]};
}

inline void check_modes(const Stage& stage) {
  const std::vector<Index>& modes = stage.root_modes;
  if (stage.regions.size() <= 1) return require(modes.empty(), "the roots name modes that have no bounds");
  require_same_length(stage.root_faces, modes);
  require_below(modes, stage.regions.size() - 1);
  const std::size_t used = std::set<Index>(modes.begin(), modes.end()).size();
  require(used > 1 && used == stage.regions.size() - 1, "the modes are no separate parts");
  for (std::size_t i = 0; i < modes.size(); ++i)
    for (std::size_t j = 0; j < i; ++j)
      require(modes[i] == modes[j] || !root_of(stage, i).may_touch(root_of(stage, j)), "two modes touch");
}

inline void check_form(const Stage& stage, Index cones, Index owners) {
  require_same_length(stage.root_faces, stage.root_boxes);
  require_same_length(stage.cut_cones, stage.cut_duals);
  require_same_length(stage.goals, stage.terms, stage.duals);
  require_same_length(stage.split_nodes, stage.split_axes, stage.split_positions);
  require_same_length(stage.closed_nodes, stage.closing_proofs);
  require_finite(stage.chart, stage.center, stage.half_widths, stage.root_boxes, stage.points,
                 stage.range_normals, stage.cut_duals, stage.cut_parameters, stage.duals,
                 stage.split_positions, stage.reach.value_or(0));
  require(*std::min_element(stage.half_widths.begin(), stage.half_widths.end()) > 0,
          "a box's half-widths are not positive");

  std::size_t claims = 0;
  for (const PoseRegion& region : stage.regions) {
    const std::size_t expected = &region == &stage.regions[0] ? stage.points.size() : 1;
    require(expected > 0 && region.points.size() == expected, "a region does not match the points");
    if (region.rotation) check_form(*region.rotation);
    claims += region.rotation.has_value();
    for (const auto& point : region.points) {
      if (point) check_form(*point);
      claims += point ? point->normals.size() : 0;
    }
  }
  const std::size_t roots = stage.root_faces.size();
  const std::size_t terms = stage.cones.size() + stage.range_normals.size() + stage.cut_cones.size();
  require(roots <= MAX_ROOTS && terms <= MAX_ITEMS &&
              (stage.outliers.size() + claims) * std::max<std::size_t>(roots, 1) <= MAX_ITEMS,
          "the roots, the terms or the trees are more than the limit");
  require_below(stage.root_faces, 4);
  require_below(stage.outliers, owners);
  require_below(stage.cones, cones);
  require_below(stage.cut_cones, cones);
  require_below(stage.goals, 1 + SIDES + claims);
  require_below(stage.terms, terms + 1);  // The last is the prior's ball.
  require_below(stage.split_axes, 3);
  require_below(stage.closing_proofs, stage.goals.size());
  check_modes(stage);
}

}  // namespace sme::check
