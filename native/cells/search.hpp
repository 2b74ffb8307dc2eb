// The search for one stage of a pose's proof: what goes in, and what comes out.
#pragma once

#include "bounds.hpp"
#include "box.hpp"

namespace sme::cells {

struct Task {
  std::vector<Cone> cones;           // in the caller's frame, with points taken from the anchor
  std::vector<UncertainView> views;  // in the same frame; only with a prior
  std::optional<Prior> prior;
  Vector3 origin;  // the model's origin, from the anchor
  Vector3 eye;     // the point that range is measured from
  double max_range;
  int owners, outliers;
  std::vector<Vector3> points;  // to bound, from the anchor

  double point_tolerance, angle_tolerance;  // relative to the semi-axes, and to the radius
  // A rough stage bounds only the anchor, as the next stage's prior. ROUGH_IF_USEFUL is rough if the
  // present prior is too wide for sharp cuts, and is otherwise FINAL.
  enum Aim { FINAL, ROUGH, ROUGH_IF_USEFUL, EMPTINESS } aim;
  double seconds;
  long ample_work, most_work;  // past the first, bounds are no longer refined; past the second, given up
};

struct RegionBounds {
  std::optional<RotationBound> rotation;
  std::vector<std::optional<PointBound>> points;
};

struct Witnesses {
  std::vector<Pose> poses;
  double least_volume = 0, least_radius = 0;  // of any bounds that hold them
};

struct Stage {
  enum Outcome { PROVED, OPEN, FEASIBLE, LATE, TOO_HARD } outcome = PROVED;
  bool has_proofs = false;  // as it may even if the budget ran out
  bool is_rough = false;
  Matrix4 chart;
  Vector3 center;
  BoxProof box;
  std::vector<Cell> roots;  // none if the set is empty
  std::vector<int> modes;   // of each root, if each mode has bounds of its own
  Tree located;
  std::vector<std::pair<int, Tree>> outliers;  // if there are any, there are no bounds
  std::vector<RegionBounds> regions;           // the whole set, and then each mode
  std::vector<Lagrangian> proofs;
  std::vector<Cut> cuts;

  Witnesses feasible;
  std::vector<int> misfits;  // the owners, from the one that fits worst
  long work = 0;
  double seconds_to_verify = 0;
};

Stage search(Task task);

// The least-squares pose among those reached from `starts`, without up to `outliers` owners that misfit.
// `stated` has the same cones for cameras with no error, and each view may shift by about its `slack`.
Pose best_fit(const std::vector<Cone>& cones, const std::vector<Cone>& stated, int owners, int outliers,
              const std::vector<double>& slacks, std::vector<Pose> starts);

struct CameraErrors {
  Vector3 center;  // the optical centre
  double position, rotation, scale;
};

// Moves the feasible poses of one exact view as far out as the errors of its camera and its model allow.
// `outer` is an ellipsoid around the results.
Witnesses pushed_outward(const std::vector<Pose>& poses, const CameraErrors& errors, const Ellipsoid& outer);

}  // namespace sme::cells
