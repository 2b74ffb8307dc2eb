// The search for one stage of a pose's proof: what goes in, and what comes out.
#pragma once

#include "bounds.hpp"
#include "box.hpp"

namespace sme::cells {

struct Task {
  std::vector<Cone> cones;           // in the caller's frame, with points taken from the anchor
  std::vector<UncertainView> views;  // likewise; only with a prior
  std::optional<Prior> prior;
  Vector3 origin;  // the model's origin, from the anchor
  double max_range;
  int owners, outliers;
  std::vector<Vector3> points;  // to bound, from the anchor

  double point_tolerance, angle_tolerance;  // relative to the semi-axes, and to the radius
  bool wants_modes, wants_only_emptiness;
  double seconds;
  long ample_work, most_work;  // past the first, bounds are no longer refined; past the second, given up
};

struct RegionBounds {
  std::optional<RotationBound> rotation;
  std::vector<std::optional<PointBound>> points;
};

struct Stage {
  enum Outcome { PROVED, OPEN, FEASIBLE, LATE, TOO_HARD } outcome = PROVED;
  bool has_proofs = false;  // as it may even if the budget ran out
  Matrix4 chart;
  Vector3 center;
  BoxProof box;
  std::vector<Cell> roots;  // none if the set is empty
  std::vector<int> modes;   // of each root, if each mode has bounds of its own
  Tree located;
  std::vector<std::pair<int, Tree>> outliers;  // if there are any, there are no bounds
  std::vector<RegionBounds> regions;           // the whole set, and then each mode
  std::deque<Lagrangian> proofs;
  std::vector<Cut> cuts;

  std::vector<Pose> feasible;
  double least_volume = 0, least_radius = 0;  // of any bounds on the first point and the rotation
  std::vector<int> misfits;                   // the owners, from the one that fits worst
  long work = 0;
  double seconds_to_verify = 0;
};

Stage search(Task task);

}  // namespace sme::cells
