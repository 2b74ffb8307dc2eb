// A rough box on the anchor's position, for every rotation. It bounds later proofs' rounding.
#pragma once

#include "tree.hpp"

namespace sme::cells {

struct BoxProof {
  Vector3 half_widths;
  std::vector<Lagrangian> proofs;
  std::vector<int> sides;  // of each proof: +x, -x, +y, -y, +z or -z
};

// None if the cones leave a direction open, as they do when they share a ray.
inline std::optional<BoxProof> prove_box(Problem& problem, Cover& cover) {
  // The multipliers need only balance the goal's force. Any will do, so widen the cones until the
  // centre is well inside, and solve for one rotation.
  problem.use({});
  const Matrix4 basis = Cell{3, Vector3{}, Vector3{}}.basis(problem.chart);
  const double excess = problem.separate(scaled_rotation(basis.column(3)), Vector3{}, INF).excess;
  const double widening = 2 * std::max(excess, 0.0) + problem.size;
  problem.set_box(Vector3::constant(1e7 * (widening + std::abs(excess) + problem.offset)));
  if (!problem.box.is_finite()) return {};

  BoxProof box{Vector3{}, {}, {}};
  for (int side = 0; side < 6; ++side) {
    const Row goal{Matrix3{}, (side % 2 ? -1.0 : 1.0) * Vector3::unit(side / 2)};
    const auto prove = [&]() -> const Duals* {
      // The way in from so wide a box costs digits, so begin again from where it ends.
      CellProgram first(problem, basis, &goal, widening, problem.box, {});
      first.optimize(0.05 * widening);
      CellProgram program(problem, basis, &goal, widening, problem.box, first.basis());
      program.optimize(0.05 * widening);
      Lagrangian proof;
      const Row total = program.sum(proof.duals, true);
      const double reach = total.c + total.M.abs().sum();
      if (!(total.f.norm() < 1e-5 && std::isfinite(reach))) return nullptr;
      proof.rounding = 1e-6;
      box.half_widths[side / 2] = std::max(box.half_widths[side / 2], reach);
      box.sides.push_back(side), box.proofs.push_back(proof), ++problem.budget.leaves;
      return &box.proofs.back().duals;
    };
    if (!cover.complete({}, prove)) return {};
  }
  box.half_widths += Vector3::constant(0.01 * (box.half_widths.sum() + widening) + 1e-9 * problem.offset);
  problem.set_box(box.half_widths);
  return box;
}

}  // namespace sme::cells
