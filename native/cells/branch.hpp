// Branch and bound: a proved limit on one goal over some roots, close to the best pose known.
#pragma once

#include <functional>

#include "tree.hpp"

namespace sme::cells {

struct Claim {  // goal < threshold, at every feasible pose in the roots
  Row goal;
  double threshold = 0;
  Tree tree;
};

class BranchAndBound {
 public:
  std::vector<Witness> witnesses;

  // The programs may be off by `tolerance` metres.
  BranchAndBound(CellCloser& closer, Ascent& ascent, std::vector<Cell> roots, std::vector<Witness> known,
                 double tolerance)
      : witnesses(std::move(known)),
        closer_(closer),
        ascent_(ascent),
        roots_(std::move(roots)),
        tolerance_(tolerance) {
    witnesses.reserve(256);
  }

  // Climbs from a witness, or else from the best for this goal. Returns the value reached.
  double improve(const Row& goal, double precision, const Witness* start = nullptr) {
    if (!start) {
      double best = -INF;
      const Matrix4 form = goal.form();
      for (const Witness& witness : witnesses) {
        const double value = witness.pose.q.dot(form * witness.pose.q) + goal.f.dot(witness.pose.x);
        if (!(value <= best)) best = value, start = &witness;
      }
      closer_.problem.budget.work += 2 * long(witnesses.size());
    }
    Witness end = *start;
    const double before = goal.at(end.pose);
    const bool moved = ascent_.climb(goal, end, tolerance_, precision) && is_in_roots(end.pose);
    basis_ = end.basis;
    summit_.reset();
    if (moved && goal.at(end.pose) > before - precision) reach(end);
    if (!moved || !(goal.at(end.pose) > before)) return before;
    witnesses.push_back(std::move(end));
    return goal.at(witnesses.back().pose);
  }

  // Proves the goal to be under `limit(best value)`, which must rise with its argument. A better pose
  // met on the way raises the threshold, and so does a tree that grows too large.
  std::optional<Claim> prove(const Row& goal, double precision, std::function<double(double)> limit) {
    best_ = improve(goal, precision), limit_ = std::move(limit), open_cells_ = 0;
    claim_ = {goal, limit_(best_), {int(roots_.size()), {}, {}}};
    claim_.tree.splits.reserve(16), claim_.tree.leaves.reserve(16);
    const size_t first = closer_.proofs.size();
    closer_.tolerance = tolerance_, closer_.widening = 0;
    for (int root = 0; root < int(roots_.size()); ++root)
      if (!visit(roots_[root], root, {{}, basis_}, INF, 0)) return closer_.forget_from(first), std::nullopt;
    closer_.compact(claim_.tree, first);
    return std::move(claim_);
  }

 private:
  static constexpr int PATIENCE = 400;  // open cells, after which a claim's slack doubles

  // Depth first. A higher threshold undoes no leaf. `climbed_at` is the width at this path's last climb.
  bool visit(const Cell& cell, int node, Inheritance held, double climbed_at, int depth) {
    const double width = cell.half().max();
    const bool is_tiny = width < 1e-4 * ascent_.radius || depth >= Cell::DEEPEST;
    CellCloser::Failure& failure = closer_.failure;
    for (bool is_raised = true; is_raised;) {
      const bool has_summit =
          summit_ && cell.contains(summit_->place) && width > 0.15 * ascent_.radius && !is_tiny;
      if (closer_.close(cell, &claim_.goal, claim_.threshold, held,
                        has_summit ? &summit_->lagrangian : nullptr))
        return closer_.record(claim_.tree, node, held), true;
      if (closer_.problem.budget.is_spent() || !std::isfinite(claim_.threshold)) return false;
      if (has_summit) failure.step = cell.step_to(summit_->place.lower);

      if (is_tiny || ++open_cells_ % PATIENCE == 0) {
        claim_.threshold += std::abs(claim_.threshold - best_) + 1e-13 * std::abs(claim_.threshold) + 1e-30;
        if (is_tiny) closer_.widening = std::max(closer_.widening, 2 * failure.widening);
      } else if (failure.is_feasible && width <= climbed_at / 2 && is_promising(failure)) {
        is_raised = climb_from(failure.witness), climbed_at = width;
      } else {
        is_raised = false;
      }
    }
    const auto [axis, position] = closer_.split_of(cell);
    const int part = claim_.tree.split(node, axis, position);
    const int likelier = cell.middle()[axis] + failure.step[axis] * cell.half()[axis] > position;
    return visit(cell.part(axis, position, likelier), part + likelier, held, climbed_at, depth + 1) &&
           visit(cell.part(axis, position, !likelier), part + !likelier, held, climbed_at, depth + 1);
  }

  // Whether it reaches a better pose than any known.
  bool climb_from(Witness witness) {
    const double slack = claim_.threshold - best_;
    if (!ascent_.climb(claim_.goal, witness, tolerance_, slack / 4) || !is_in_roots(witness.pose))
      return false;
    if (!(claim_.goal.at(witness.pose) > best_ + 0.1 * slack)) return false;
    best_ = claim_.goal.at(witness.pose), claim_.threshold = std::max(claim_.threshold, limit_(best_));
    reach(witness), witnesses.push_back(std::move(witness));
    return true;
  }

  // A cell that holds the best pose has the same optimum, and so the same multipliers, as its climb.
  struct Summit {
    Cell place;
    Lagrangian lagrangian;
  };
  void reach(const Witness& witness) {
    if (!closer_.cover.outliers && ascent_.summit.has_goal)
      summit_ = {closer_.problem.cell_at(witness.pose), ascent_.summit};
  }

  // Whether a program's optimum nears the threshold even after allowing for its true excess.
  bool is_promising(const CellCloser::Failure& failure) {
    const double value = claim_.goal.at(failure.witness.pose), level = 0.3 * best_ + 0.7 * claim_.threshold;
    return value > level &&
           value - std::max(0.0, ascent_.excess_at(failure.witness.pose)) * failure.weights > level;
  }

  bool is_in_roots(const Pose& pose) const {
    const Cell point = closer_.problem.cell_at(pose);
    return std::any_of(roots_.begin(), roots_.end(), [&](const Cell& root) { return root.contains(point); });
  }

  CellCloser& closer_;
  Ascent& ascent_;
  std::vector<Cell> roots_;
  double tolerance_;
  std::optional<Summit> summit_;
  Basis basis_{};  // of the last climb, to start from

  Claim claim_;  // the one being proved
  double best_ = 0;
  std::function<double(double)> limit_;
  int open_cells_ = 0;
};

// A tree that shows the roots to be empty if this owner is right.
inline std::optional<Tree> refute(CellCloser& closer, const std::vector<Cell>& roots, int owner) {
  Tree tree{int(roots.size()), {}, {}};
  const size_t first = closer.proofs.size();
  closer.cover.supposed_right = owner, closer.tolerance = 0;
  int patience = 60;
  const auto visit = [&](const auto& self, const Cell& cell, int node, Inheritance held) -> bool {
    if (closer.close(cell, nullptr, 0, held)) return closer.record(tree, node, held), true;
    if (--patience < 0 || closer.problem.budget.is_spent()) return false;
    const auto [axis, position] = closer.split_of(cell);
    const int part = tree.split(node, axis, position);
    return self(self, cell.part(axis, position, 0), part, held) &&
           self(self, cell.part(axis, position, 1), part + 1, held);
  };
  bool refuted = true;
  for (int root = 0; refuted && root < tree.roots; ++root) refuted = visit(visit, roots[root], root, {});
  closer.cover.supposed_right = -1;
  if (!refuted) return closer.forget_from(first), std::nullopt;
  closer.compact(tree, first);
  return tree;
}

}  // namespace sme::cells
