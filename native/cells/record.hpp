// A stage as the flat arrays of sme_ros/verify/pose/cell_proof.py, in the caller's coordinates.
#pragma once

#include <cstddef>

#include "search.hpp"

namespace sme::cells {

class Record {
 public:
  using Indices = std::vector<std::ptrdiff_t>;
  using Floats = std::vector<double>;

  Indices split_nodes, split_axes, leaf_nodes, leaf_proofs;
  Floats split_positions;
  Indices goals, terms;  // of each proof; terms index the cones, and then the cuts by their kind
  Floats duals;
  Indices cones, cut_cones;
  Floats range_normals, cut_duals, cut_parameters;

  Record(const Stage& stage, const std::vector<Cone>& task_cones, const std::vector<UncertainView>& views)
      : stage_(stage), cone_count_(int(task_cones.size())), places_(stage.proofs.size(), -1) {
    const size_t count = stage.proofs.size() + stage.box.proofs.size();
    for (Indices* list : {&split_nodes, &split_axes, &leaf_nodes, &leaf_proofs, &goals}) list->reserve(count);
    terms.reserve(UNKNOWNS * count), duals.reserve(2 * UNKNOWNS * count);
    for (size_t i = 0; i < stage.box.proofs.size(); ++i)
      add_proof(stage.box.proofs[i], 1 + stage.box.sides[i], 1);

    struct Member {
      const Tree* tree;
      int goal;
      double scale;
    };
    std::vector<Member> forest{{&stage.located, 0, 1}};
    for (const auto& outlier : stage.outliers) forest.push_back({&outlier.second, 0, 1});
    int goal = 7;
    for (const RegionBounds& region : stage.regions) {
      if (region.rotation) forest.push_back({&region.rotation->claim.tree, goal++, 1});
      for (const auto& point : region.points)
        if (point)
          for (const Claim& face : point->faces)
            forest.push_back({&face.tree, goal++, 1 / face.goal.f.norm()});
    }
    int root_count = 0, first_root = 0;
    for (const Member& member : forest) root_count += member.tree->roots;
    for (const auto& [tree, tree_goal, scale] : forest) {
      const int shift = root_count + 2 * int(split_nodes.size()) - tree->roots;
      const auto renumbered = [&, roots = tree->roots](int node) {
        return node + (node < roots ? first_root : shift);
      };
      for (const Tree::Split& split : tree->splits)
        split_nodes.push_back(renumbered(split.node)), split_axes.push_back(split.axis),
            split_positions.push_back(split.position);
      for (const Tree::Leaf& leaf : tree->leaves) {
        const Lagrangian& proof = stage.proofs[leaf.proof];
        int& place = places_[leaf.proof];
        if (place < 0)
          place = int(goals.size()),
          add_proof(proof, proof.has_goal ? tree_goal : 0, proof.has_goal ? scale : 1);
        leaf_nodes.push_back(renumbered(leaf.node)), leaf_proofs.push_back(place);
      }
      first_root += tree->roots;
    }
    number_terms(task_cones, views);
  }

 private:
  // Unused places repeat the first term, with no weight.
  void add_proof(const Lagrangian& proof, int goal, double scale) {
    const double step = grid_step(scale * proof.rounding);
    const double to_steps = scale / step;
    const auto rounded = [&](double dual) {
      return std::abs(to_steps * dual) < 0x1p50 ? step * std::nearbyint(to_steps * dual) + 0.0 : scale * dual;
    };
    std::array<std::ptrdiff_t, UNKNOWNS> places;
    std::array<double, 2 * UNKNOWNS> weights{};
    int used = 0;
    for (const Dual& dual : proof.duals)
      if (dual.index >= 0)
        weights[2 * used] = rounded(dual.u), weights[2 * used + 1] = rounded(dual.v),
                    places[used++] = dual.index;
    std::fill(places.begin() + used, places.end(), used ? places[0] : terms.empty() ? 0 : terms[0]);
    terms.insert(terms.end(), places.begin(), places.end());
    duals.insert(duals.end(), weights.begin(), weights.end());
    goals.push_back(goal);
  }

  void number_terms(const std::vector<Cone>& task_cones, const std::vector<UncertainView>& views) {
    std::vector<int> numbers(cone_count_ + stage_.cuts.size(), -1);
    for (const auto term : terms) numbers[term] = 0;
    int count = 0;
    for (int i = 0; i < cone_count_; ++i)
      if (numbers[i] == 0) numbers[i] = count++, cones.push_back(task_cones[i].index);
    for (const Cut::Kind kind : {Cut::RANGE, Cut::VIEW, Cut::PRIOR_BALL})
      for (size_t i = 0; i < stage_.cuts.size(); ++i) {
        const Cut& cut = stage_.cuts[i];
        if (cut.kind != kind || numbers[cone_count_ + i] < 0) continue;
        numbers[cone_count_ + i] = count++;
        if (kind == Cut::RANGE) range_normals.insert(range_normals.end(), cut.row.f.begin(), cut.row.f.end());
        if (kind != Cut::VIEW) continue;
        cut_parameters.insert(cut_parameters.end(), cut.parameters.begin(), cut.parameters.end());
        const size_t first = cut_cones.size();
        for (const Dual& dual : cut.duals)
          if (dual.index >= 0)
            cut_cones.push_back(views[cut.view].cones[dual.index].index), cut_duals.push_back(dual.u),
                cut_duals.push_back(dual.v);
        cut_cones.resize(first + UNKNOWNS,
                         cut_cones.size() > first ? cut_cones[first] : views[cut.view].cones[0].index);
        cut_duals.resize(2 * cut_cones.size());
      }
    for (auto& term : terms) term = numbers[term];
  }

  const Stage& stage_;
  int cone_count_;
  std::vector<int> places_;
};

}  // namespace sme::cells
