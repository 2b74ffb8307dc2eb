// Branch and bound: a proved limit on one goal over some roots, close to the best pose known.
#pragma once

#include "tree.hpp"

namespace sme::cells {

struct Claim {  // goal < threshold, at every feasible pose in the roots
  Row goal;
  double threshold;
  Tree tree;
};

class BranchAndBound {
 public:
  std::vector<Witness> witnesses;

  // The programs may be off by `tolerance` metres.
  BranchAndBound(CellCloser& closer, Ascent& ascent, std::vector<Cell> roots, std::vector<Witness> known, double tolerance)
      : witnesses(std::move(known)), closer_(closer), ascent_(ascent), roots_(std::move(roots)), tolerance_(tolerance) {}

  // Climbs from a witness, or else from the best for this goal. Returns the value reached.
  double improve(const Row& goal, double precision, const Witness* start = nullptr) {
    if (!start) {
      double best = -INF;
      for (const Witness& witness : witnesses)
        if (const double value = goal.at(witness.pose); !(value <= best)) best = value, start = &witness;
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
  template <class Limit>
  std::optional<Claim> prove(const Row& goal, double best, Limit limit) {
    Claim claim{goal, limit(best), {int(roots_.size()), {}, {}}};
    const size_t first = closer_.proofs.size();
    closer_.tolerance = tolerance_, closer_.widening = 0;
    int failures = 0;
    const auto visit = [&](const auto& self, const Cell& cell, int node, Inheritance held, double climbed_at) -> bool {
      std::pair<int, double> split;
      {
        for (;;) {
          const bool has_summit = summit_ && cell.contains(summit_->place) && cell.half().max() > TUNE(11, 0.03) * ascent_.radius;
          if (closer_.close(cell, &goal, claim.threshold, held, has_summit ? &summit_->lagrangian : nullptr)) return closer_.record(claim.tree, node, held), true;
          if (closer_.problem.budget.is_spent() || !std::isfinite(claim.threshold)) return false;
          const double width = cell.half().max(), slack = claim.threshold - best;
          const CellCloser::Failure& failure = closer_.failure;
          if (has_summit) for (int i = 0; i < 3; ++i) closer_.failure.step[i] = (summit_->place.lower - cell.middle())[i] / cell.half()[i];
          split = closer_.split_of(cell);
          if (width < 1e-4 * ascent_.radius || ++failures % int(TUNE(19, PATIENCE)) == 0) {
            claim.threshold += slack + 1e-13 * std::abs(claim.threshold) + 1e-300;
            if (width < 1e-4 * ascent_.radius) closer_.widening = std::max(closer_.widening, 2 * failure.widening);
            continue;
          }
          if (!failure.is_feasible || width > climbed_at / 2 || !is_promising(goal, failure, best + TUNE(18, 0.7) * slack)) break;
          climbed_at = width;
          Witness end = failure.witness;
          if (!ascent_.climb(goal, end, tolerance_, slack / 4) || !(goal.at(end.pose) > best + 0.1 * slack) || !is_in_roots(end.pose)) break;
          best = goal.at(end.pose), claim.threshold = std::max(claim.threshold, limit(best));
          reach(end), witnesses.push_back(std::move(end));
        }
      }
      const int part = claim.tree.split(node, split.first, split.second);
      const int likelier = (cell.middle() + closer_.failure.step[split.first] * cell.half())[split.first] > split.second;
      return self(self, cell.part(split.first, split.second, likelier), part + likelier, held, climbed_at) &&
             self(self, cell.part(split.first, split.second, !likelier), part + !likelier, held, climbed_at);
    };
    for (int root = 0; root < int(roots_.size()); ++root)
      if (!visit(visit, roots_[root], root, {{}, basis_}, INF)) return closer_.proofs.resize(first), std::nullopt;
    closer_.compact(claim.tree, first);
    return claim;
  }

 private:
  static constexpr int PATIENCE = 400;  // open cells, after which a claim's slack doubles

  // A cell that holds the best pose has the same optimum, and so the same multipliers, as its climb.
  struct Summit {
    Cell place;
    Lagrangian lagrangian;
  };
  void reach(const Witness& witness) {
    if (!closer_.cover.outliers && ascent_.summit.has_goal && !TUNE(10, 0)) summit_ = {closer_.problem.cell_at(witness.pose), ascent_.summit};
  }

  // Whether a program's optimum beats the level even when its true excess is charged for.
  bool is_promising(const Row& goal, const CellCloser::Failure& failure, double level) {
    const double value = goal.at(failure.witness.pose);
    return value > level && value - std::max(0.0, ascent_.excess_at(failure.witness.pose)) * failure.weights > level;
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
    return self(self, cell.part(axis, position, 0), part, held) && self(self, cell.part(axis, position, 1), part + 1, held);
  };
  bool refuted = true;
  for (int root = 0; refuted && root < tree.roots; ++root) refuted = visit(visit, roots[root], root, {});
  closer.cover.supposed_right = -1;
  if (!refuted) return closer.proofs.resize(first), std::nullopt;
  closer.compact(tree, first);
  return tree;
}

}  // namespace sme::cells
