// From all rotations to a few boxes, the roots, outside which every cell is proved empty.
#pragma once

#include "tree.hpp"

namespace sme::cells {

class Locator {
 public:
  std::vector<Cell> roots;
  std::vector<Witness> witnesses;
  std::vector<Witness> centers;  // one deep inside each part of the set that was met
  double depth = 0;              // by how much the cones could narrow before a part vanishes, in metres
  Tree tree{4, {}, {}};

  Locator(CellCloser& closer, Ascent& ascent) : closer_(closer), problem_(closer.problem), ascent_(ascent) {}

  // Takes in the part of the set near this pose. False if no feasible pose is found there.
  bool explore(const Witness& start, int face) {
    Witness center = start;
    const double excess = ascent_.center(center);
    if (!(excess < 0)) return false;
    deepest_ = std::max(deepest_, -excess);
    depth = std::max(0.1 * deepest_, centers.empty() ? -excess : std::min(depth, -excess));
    centers.push_back(center), witnesses.push_back(center);
    if (stop_at_witness) return true;
    const Cell middle = problem_.cell_at(center.pose);
    const bool is_new =
        std::none_of(roots.begin(), roots.end(), [&](const Cell& root) { return root.contains(middle); });
    add_root(is_new ? extent_from(center, middle.face) : extent_from(start, face));
    return true;
  }

  // False if the budget ran out or, with `stop_at_witness`, a pose fits.
  bool stop_at_witness = false;
  bool locate() {
    const size_t first = closer_.proofs.size();
    if (problem_.prior && problem_.prior->radius < 3) outside_prior_ = prove_outside(*problem_.prior);
    for (int face = 3; face >= 0; --face)
      if (!visit(Cell::cube(face), face, {}, 0)) return false;
    closer_.compact(tree, first);
    return true;
  }

  // A label for each root. Roots with different labels have only empty cells between them.
  std::vector<int> components() const {
    std::vector<int> labels(roots.size());
    std::iota(labels.begin(), labels.end(), 0);
    const auto at_edge = [](const Cell& cell) { return std::max(cell.upper.max(), -cell.lower.min()) >= 1; };
    for (size_t i = 0; i < roots.size(); ++i)
      for (size_t j = 0; j < i; ++j)
        if (roots[i].face == roots[j].face ? roots[i].padded(Vector3::constant(1e-12)).overlaps(roots[j])
                                           : at_edge(roots[i]) && at_edge(roots[j]))
          std::replace(labels.begin(), labels.end(), int(labels[i]), int(labels[j]));
    std::vector<int> seen;
    for (int& label : labels) {
      if (std::find(seen.begin(), seen.end(), label) == seen.end()) seen.push_back(label);
      label = int(std::find(seen.begin(), seen.end(), label) - seen.begin());
    }
    return labels;
  }

 private:
  static constexpr double PADDING = 0.04;  // of a root's half-widths, beyond the poses that it was fitted to

  // Adds the proof that closes every cell outside the prior's ball, and returns it.
  Inheritance prove_outside(const Prior& prior) {
    const Row row{-scaled_rotation(prior.center), {}, 1 + 2 * std::cos(prior.radius)};
    problem_.cuts.push_back({Cut::PRIOR_BALL, row});
    Lagrangian& proof = closer_.proofs.emplace_back();
    proof.form = -row.form(), proof.margin = 1e-9;
    proof.duals[0] = {problem_.cone_count() + int(problem_.cuts.size()) - 1, 1, 0};
    Inheritance held;
    held.proofs.add(int(closer_.proofs.size()) - 1);
    return held;
  }

  // The nearest point of one cube.
  Cell on_face(const Pose& pose, int face) const {
    Vector4 a = problem_.chart.transposed() * pose.q;
    const double last = std::abs(a[face]) + 1e-300;
    for (int i = 0; i < 4; ++i) a[i] = std::clamp(a[i], -last, last);
    a[face] = std::copysign(last, a[face]);
    return Cell::around(a, face, 0);
  }

  // The box around the local extremes of each coordinate.
  Cell extent_from(const Witness& start, int face) {
    const Cell here = on_face(start.pose, face);
    Cell extent = here;
    for (int side = 0; side < 6; ++side) {
      // (u.q)(v.q), which rises with the coordinate, as a row.
      const Vector4 u = problem_.chart.column(here.face);
      const Vector4 v =
          (side % 2 ? -1 : 1) * (problem_.chart.column(here.coordinate(side / 2)) - here.lower[side / 2] * u);
      Witness end = start;
      if (!ascent_.climb({(scaled_rotation(u + v) - scaled_rotation(u - v)) / 16, {}}, end, 0.01 * depth,
                         0.01 * ascent_.radius))
        continue;
      witnesses.push_back(end);
      extent = extent.hull(on_face(end.pose, face));
    }
    return extent.padded(PADDING * (extent.half() + Vector3::constant(0.2 * extent.half().max() + 1e-8)));
  }

  void add_root(Cell root) {
    for (size_t i = 0; i < roots.size();)
      if (roots[i].padded(0.02 * roots[i].half()).overlaps(root)) {
        root = root.hull(roots[i]);
        roots.erase(roots.begin() + i), i = 0;
      } else {
        ++i;
      }
    for (int i = 0; i < 3; ++i) {
      const double step = grid_step(std::min(root.half()[i], 1.0) / 32);
      root.lower[i] = std::max(-1.0, step * std::floor(root.lower[i] / step));
      root.upper[i] = std::min(1.0, step * std::ceil(root.upper[i] / step));
    }
    roots.push_back(root);
    ascent_.radius = std::min(0.25, 0.6 * roots.front().half().max());
    problem_.spread = 3 * ascent_.radius;
  }

  bool visit(const Cell& cell, int node, Inheritance held, int depth) {
    const auto split = [&](int axis, double position) {
      const int first = tree.split(node, axis, position);
      return visit(cell.part(axis, position, 0), first, held, depth + 1) &&
             visit(cell.part(axis, position, 1), first + 1, held, depth + 1);
    };
    if (problem_.budget.is_spent() || (stop_at_witness && !centers.empty())) return false;
    for (const Cell& root : roots)
      if (root.contains(cell)) return true;
    if (depth >= 2 * Cell::DEEPEST && !centers.empty()) return add_root(cell), true;
    for (const Cell& root : roots)
      if (root.overlaps(cell)) {
        const auto [axis, position] = peel(cell, root);
        return split(axis, position);
      }
    if (outside_prior_ &&
        closer_.proofs[*outside_prior_->proofs.begin()].closes(cell.basis(problem_.chart), 0))
      return closer_.record(tree, node, *outside_prior_), true;
    closer_.tolerance = 0;
    if (closer_.close(cell, nullptr, 0, held)) return closer_.record(tree, node, held), true;

    // Cells that are neither empty nor feasible are given up on, and the sooner the more there are.
    const double width = cell.half().max();
    if (width < 1e-8 * std::exp2(++undecided_ / 400.0)) {
      if (centers.empty())
        centers.push_back(closer_.failure.witness), witnesses.push_back(closer_.failure.witness);
      add_root(cell.padded(cell.half()));
      return true;
    }
    const auto [axis, position] = closer_.split_of(cell);
    // Disjoint proofs waste measurements on a coarse cell, so what is left there says little of the set.
    const Witness found = closer_.failure.witness;
    const bool is_telling = closer_.failure.is_feasible && (closer_.cover.is_exact() || width < 0.02);
    if (is_telling && ascent_.excess_at(found.pose) < 0 && explore(found, cell.face)) {
      add_root(on_face(found.pose, cell.face).padded(0.05 * cell.half()));
      return visit(cell, node, held, depth + 1);
    }
    return split(axis, position);
  }

  // Splits off the thickest slab beside a root. Around a small root, the slabs form shrinking shells.
  static std::pair<int, double> peel(const Cell& cell, const Cell& root) {
    const int below = (root.lower - cell.lower).argmax(), above = (cell.upper - root.upper).argmax();
    const double low = (root.lower - cell.lower)[below], high = (cell.upper - root.upper)[above];
    const double gap = std::max(low, high), sign = low > high ? -1 : 1;
    const int axis = low > high ? below : above;
    const double side = (low > high ? root.lower : root.upper)[axis];
    if (gap < 3 * root.half().max()) return {axis, side};
    const double step = grid_step(gap / 32);
    return {axis, step * std::round((side + sign * gap / 6) / step)};
  }

  CellCloser& closer_;
  Problem& problem_;
  Ascent& ascent_;
  std::optional<Inheritance> outside_prior_;
  double deepest_ = 0;
  int undecided_ = 0;
};

}  // namespace sme::cells
