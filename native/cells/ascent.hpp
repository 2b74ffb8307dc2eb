// Local search by sequential linear programs. It finds the feasible poses that the proofs aim at.
#pragma once

#include "program.hpp"

namespace sme::cells {

// A pose that meets the measurements of a subset, or nearly does.
struct Witness {
  Pose pose;
  Subset subset;
  Basis basis{};
};

class Ascent {
 public:
  double radius = 0.1;  // of the first trust region, in the chart

  Lagrangian summit;  // the multipliers of the last climb's end

  explicit Ascent(Problem& problem) : problem_(problem) {}

  // Moves towards the pose deepest inside the cones, and returns its largest excess.
  double center(Witness& witness) {
    problem_.use(witness.subset);
    double best = excess_at(witness.pose), trust = radius;
    for (int step = 0; step < 8; ++step) {
      CellProgram program(problem_, region(witness.pose, trust), nullptr, -problem_.box.sum(), problem_.box,
                          witness.basis);
      program.optimize(1e-4 * std::abs(best));
      witness.basis = program.basis();
      const double excess = std::max(excess_at(program.pose()), program.excess());
      if (excess < best || (step == 0 && !problem_.views.empty()))
        best = excess, witness.pose = program.pose();
      else
        trust *= program.step().abs().max() / 4;
      if (best - program.excess() < 0.25 * std::abs(best) && (best < 0 || program.step().abs().max() < 1))
        break;
    }
    return best;
  }

  // Moves to a local maximum of the goal, to within `precision`. The steps keep `margin` inside the
  // cones, so that their ends are feasible. False if none was.
  bool climb(const Row& goal, Witness& witness, double margin, double precision) {
    problem_.use(witness.subset);
    Pose at = witness.pose;
    Vector3 last;
    double trust = radius, best = -INF;
    for (int step = 0; step < 14; ++step) {
      CellProgram program(problem_, region(at, trust), &goal, -margin, problem_.box, witness.basis);
      program.optimize(margin / 2);
      witness.basis = program.basis();
      const double before = goal.at(at), length = program.step().abs().max();
      at = program.pose();
      const double value = goal.at(at), excess = excess_in_views(at, margin);
      if (program.excess() > 0 && length < 1) break;
      if (excess <= 0 && value > best)
        best = value, witness.pose = at, summit = program.lagrangian(precision);
      const bool is_level = std::abs(program.value() - before) < precision;
      if (excess <= 0 && (length < 1 || is_level)) break;
      // Stride on while the steps gain and keep their heading. Short steps err less, and so end inside.
      const bool is_striding = length == 1 && !is_level && program.step().dot(last) >= 0 && step < 8;
      trust = is_striding ? std::min(1.3 * trust, 0.4)
                          : trust * std::max(length, 0.2) / (is_level || step > 5 ? 5 : 2);
      last = program.step();
    }
    return best > -INF;
  }

  double excess_at(const Pose& pose) { return problem_.separate(pose.rotation(), pose.x, INF).excess; }

 private:
  // Slower than `excess_at`, which knows of uncertain cameras only through their recent cuts.
  double excess_in_views(const Pose& pose, double precision) {
    const double excess = excess_at(pose);
    if (excess > 0 || problem_.views.empty()) return excess;
    const Separation cut = problem_.separate_views(pose.rotation(), pose.x, precision, precision, pose.q, 0);
    return std::max(excess, cut.excess);
  }

  Matrix4 region(const Pose& pose, double trust) const {
    return problem_.cell_at(pose, trust).basis(problem_.chart);
  }

  Problem& problem_;
};

}  // namespace sme::cells
