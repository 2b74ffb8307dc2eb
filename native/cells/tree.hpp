// Trees of cells with proofs at their leaves, and the step that closes one cell.
#pragma once

#include "ascent.hpp"
#include "cover.hpp"

namespace sme::cells {

// The roots are nodes 0, 1, ...; each split adds the next two, the lower part first.
struct Tree {
  struct Split {
    int node, axis;
    double position;
  };
  struct Leaf {  // a node has one of these for each of its proofs
    int node, proof;
  };
  int roots = 0;
  std::vector<Split> splits;
  std::vector<Leaf> leaves;

  int split(int node, int axis, double position) {
    splits.push_back({node, axis, position});
    return roots + 2 * int(splits.size()) - 2;
  }
};

// The places of a few proofs. A list is copied for every cell, so a short one avoids the heap.
class ProofList {
 public:
  const int* begin() const { return many_.empty() ? few_.data() : many_.data(); }
  const int* end() const { return begin() + size_; }
  long size() const { return size_; }

  void add(int proof) {
    if (size_ == FEW) many_.assign(few_.begin(), few_.end());
    if (size_ < FEW)
      few_[size_] = proof;
    else
      many_.push_back(proof);
    ++size_;
  }

 private:
  static constexpr int FEW = 5;
  std::array<int, FEW> few_{};
  int size_ = 0;
  std::vector<int> many_;
};

// What a cell hands to its parts. Multipliers are valid in every cell, so they are tried first.
struct Inheritance {
  ProofList proofs;
  Basis basis{};
};

class CellCloser {
 public:
  struct Failure {  // the program that could not close the cell
    Witness witness;
    Matrix4 excess;  // its Lagrangian over the threshold, as a quadratic in y
    Vector3 step;
    double weights = 0;
    double widening = 0;  // that would make the program feasible
    bool is_feasible = false;
  };

  Problem& problem;
  Cover cover;
  std::vector<Lagrangian> proofs;
  Failure failure;
  double tolerance = 0;  // metres by which a program may exceed a cone
  double widening = 0;   // of the cones, for a goal on a cell that can be neither refuted nor met

  explicit CellCloser(Problem& problem) : problem(problem), cover(problem) {}

  // Seeks proofs that the goal is under the threshold on the cell or, with no goal, that the cell is
  // empty. They are left in `held`, and on failure so is the attempt that failed. If the cell's best
  // multipliers are `known`, no program is solved.
  bool close(const Cell& cell, const Row* goal, double threshold, Inheritance& held,
             const Lagrangian* known = nullptr) {
    const Matrix4 basis = cell.basis(problem.chart);
    problem.budget.work += 10 + 6 * held.proofs.size();
    for (const int proof : std::exchange(held.proofs, {}))
      if (proofs[proof].closes(basis, threshold)) held.proofs.add(proof);
    if (held.proofs.size() && !cover.outliers) return true;

    if (known && !held.proofs.size()) {
      keep(*known, held);
      failure.excess = known->on(basis, threshold), failure.is_feasible = false;
      return bernstein_bound(failure.excess) + known->margin * basis.squared_norm() < 0;
    }

    std::optional<CellProgram> program;
    const auto prove = [&]() -> const Duals* {
      program.emplace(problem, basis, goal, goal ? widening : -problem.box.sum(), problem.box, held.basis);
      const bool closed = program->close(threshold, tolerance);
      if (!problem.subset().only) held.basis = program->basis();
      return closed ? &keep(program->lagrangian(), held).duals : nullptr;
    };
    if (!cover.outliers) {
      if (prove()) return true;
    } else {
      cover.limits_share = cell.half().max() > 0.03;
      std::vector<Support> supports;
      for (const int proof : held.proofs) supports.push_back(cover.support_of(proofs[proof].duals));
      if (cover.complete(std::move(supports), prove)) return true;
      if (!program) return false;  // the budget is spent
    }
    const Lagrangian& attempt = keep(program->lagrangian(), held);
    failure = {{program->pose(), problem.subset(), held.basis},
               attempt.on(basis, threshold),
               program->step(),
               program->weights(),
               program->excess(),
               program->excess() <= 0 && !problem.subset().only};
    return false;
  }

  void record(Tree& tree, int node, const Inheritance& held) {
    for (const int proof : held.proofs) tree.leaves.push_back({node, proof});
    const long count = held.proofs.size();
    problem.budget.leaves += count;
    problem.budget.to_verify += count * (cover.outliers > 1 && cover.is_exact() ? 80 * cover.outliers : 70);
  }

  // Where to split the cell that just failed: across the axis along which its bound curves most,
  // and somewhat towards the optimum, so that the far part is the larger.
  std::pair<int, double> split_of(const Cell& cell) const {
    const Vector3 half = cell.half();
    const Vector3 curvature = failure.excess.block<3, 3>().abs() * Vector3::constant(1);
    const Vector3 score = curvature / (curvature.sum() + 1e-300) + 0.6 / half.sum() * half;
    const int axis = (score.is_finite() ? score : half).argmax();
    const double lean = std::abs(failure.step[axis]) <= 1 ? 0.4 * failure.step[axis] : 0;  // not a NaN
    const double step = grid_step(half[axis] / 8);
    return {axis, step * std::round((cell.middle()[axis] + lean * half[axis]) / step)};
  }

  // Forgets the proofs that were made since `first` and are on no leaf of the tree.
  void compact(Tree& tree, size_t first) {
    std::vector<int> places(proofs.size() - first, -1);
    for (const Tree::Leaf& leaf : tree.leaves) places[leaf.proof - first] = 0;
    size_t count = first;
    for (size_t i = 0; i < places.size(); ++i)
      if (places[i] == 0) proofs[count] = proofs[first + i], places[i] = int(count++);
    for (Tree::Leaf& leaf : tree.leaves) leaf.proof = places[leaf.proof - first];
    forget_from(count);
  }

  void forget_from(size_t first) {
    problem.budget.kept_in_memory -= long(proofs.size() - first);
    proofs.resize(first);
  }

 private:
  const Lagrangian& keep(const Lagrangian& proof, Inheritance& held) {
    held.proofs.add(int(proofs.size())), ++problem.budget.kept_in_memory;
    return proofs.emplace_back(proof);
  }
};

}  // namespace sme::cells
