// The check of a proof by cells. docs/method.md explains the proof.
//
// Each claim is a goal that must be negative at every feasible pose. A proof adds to its goal a few terms
// that are not negative there, chosen so that the position nearly cancels. A proved box bounds what is left
// of the position, and the rest is a quadratic form in the quaternion. If that form is negative on a cell
// of rotations, so is the goal. With no goal, no pose in the cell is feasible.
#include "form.hpp"
#include "rows.hpp"

namespace sme::check {
namespace {

constexpr Index NOBODY = -1, NO_GOAL = 0;

// The owners that a proof supposes to be right, in ascending order.
using Support = std::vector<Index>;

bool contains(const std::vector<Index>& values, Index value) {
  return std::find(values.begin(), values.end(), value) != values.end();
}

// Decides whether a group of proofs has one left, whichever few owners are wrong.
class Cover {
 public:
  bool survives(std::vector<Support> supports, Index budget) {
    std::vector<Index> owners;
    for (const Support& support : supports) owners.insert(owners.end(), support.begin(), support.end());
    std::sort(owners.begin(), owners.end());
    std::size_t most_uses = 0;
    for (std::size_t i = 0; i < owners.size(); ++i) most_uses += owners[i] == owners[i - most_uses];
    if (most_uses * budget < supports.size()) return true;

    std::sort(supports.begin(), supports.end());
    if (survivors_.count({budget, supports})) return true;
    std::vector<const Support*> all;
    for (const Support& support : supports) all.push_back(&support);
    return survives_each_choice(all, budget, {}) && survivors_.insert({budget, supports}).second;
  }

 private:
  // To void every proof, the outliers must include an owner of the smallest one. Try each in turn.
  bool survives_each_choice(const std::vector<const Support*>& supports, Index budget, Support cleared) {
    if (supports.empty() || budget == 0) return !supports.empty();
    const auto is_smaller = [](const Support* a, const Support* b) { return a->size() < b->size(); };
    for (const Index suspect : **std::min_element(supports.begin(), supports.end(), is_smaller)) {
      if (contains(cleared, suspect)) continue;
      work_ += supports.size() + 5;
      require(work_ <= MAX_WORK, "the choices of outliers are too many to go through");
      std::vector<const Support*> rest;
      for (const Support* support : supports)
        if (!contains(*support, suspect)) rest.push_back(support);
      if (!survives_each_choice(rest, budget - 1, cleared)) return false;
      cleared.push_back(suspect);
    }
    return true;
  }

  static constexpr std::size_t MAX_WORK = 30'000'000;  // as in sme_ros/verify/cover.py
  std::size_t work_ = 0;
  std::set<std::pair<Index, std::vector<Support>>> survivors_;
};

// What the stages so far have established.
struct Knowledge {
  Cones cones;
  Index budget;  // The number of owners that may be wrong, besides those in `wrong`.
  std::optional<Prior> prior;
  std::set<Index> wrong{};
  Cover cover{};
};

class StageCheck {
 public:
  StageCheck(const Stage& stage, Knowledge& known) : stage_(stage), known_(known) {}

  void run() {
    add_goals_and_trees();
    add_terms();
    sum_proofs();
    check_box();
    split_cells();
    check_leaves();
    conclude();
  }

 private:
  struct Term {
    std::array<Row, 3> rows;  // These are (u, v, z). A plane is a z, with u and v zero.
    Support owners;
  };

  struct Node {
    Cell cell;
    Index goal = NO_GOAL;
    Index supposed_right = NOBODY;  // The owner that this node's tree proves wrong.
    bool may_lie_in_a_root = false;
    bool is_leaf = true;
  };

  // Four trees cover all rotations. Then each outlier, and each claim, has a tree for each of its roots.
  void add_goals_and_trees() {
    goals_.resize(1 + SIDES);
    for (Index side = 0; side < SIDES; ++side) {
      goals_[1 + side].f[side / 2] = side % 2 ? -1 : 1;
      goals_[1 + side].c = -stage_.half_widths[side / 2];
    }
    for (Index face = 0; face < 4; ++face)
      nodes_.push_back({{face, {-1, -1, -1}, {1, 1, 1}}, NO_GOAL, NOBODY, true});
    for (const Index outlier : stage_.outliers)
      for (std::size_t root = 0; root < stage_.root_faces.size(); ++root)
        nodes_.push_back({root_of(stage_, root), NO_GOAL, outlier});

    for (std::size_t index = 0; index < stage_.regions.size(); ++index) {
      const PoseRegion& region = stage_.regions[index];
      if (region.rotation) add_claim(outside(*region.rotation), index);
      for (std::size_t point = 0; point < region.points.size(); ++point) {
        const auto& bound = region.points[point];
        const Vector3 arm = exactly(stage_.points[point]) - known_.cones.anchor;
        for (std::size_t face = 0; bound && face < bound->normals.size(); ++face) {
          const auto [x, y, z] = bound->normals[face];
          add_claim(Row::of({x, y, z, -bound->offsets[face]}, arm, stage_.center), index);
        }
      }
    }
  }

  // Region 0 is about every root, and region 1 + m about the roots of mode m.
  void add_claim(const Row& goal, Index region) {
    for (std::size_t root = 0; root < stage_.root_faces.size(); ++root)
      if (region == 0 || region == 1 + stage_.root_modes[root])
        nodes_.push_back({root_of(stage_, root), Index(goals_.size())});
    goals_.push_back(goal);
  }

  void add_terms() {
    Cones& cones = known_.cones;
    const auto add_plane = [&](const Row& plane, const Support& owners) {
      terms_.push_back({{Row{}, Row{}, plane}, owners});
    };
    terms_.reserve(stage_.cones.size() + stage_.range_normals.size() + stage_.cut_cones.size() + 1);
    for (const Index index : stage_.cones) {
      const Cone& cone = cones[index];
      const auto row = [&](int i) { return Row::of(cone.map[i], cone.arm, stage_.center); };
      terms_.push_back({{row(0), row(1), row(2)}, {cone.owner}});
    }
    for (const Floats<3>& normal : stage_.range_normals)
      add_plane(within_range(normal, cones, stage_.center), {});
    for (std::size_t i = 0; i < stage_.cut_cones.size(); ++i) {
      require(known_.prior.has_value(), "a cut has no earlier bound to rest on");
      Support owners;
      for (const Index index : stage_.cut_cones[i]) owners.push_back(cones[index].owner);
      add_plane(cut(stage_.cut_cones[i], stage_.cut_duals[i],
                    stage_.cut_parameters.empty() ? nullptr : &stage_.cut_parameters.at(i), cones,
                    stage_.center, *known_.prior),
                owners);
    }
    const bool has_ball = known_.prior && known_.prior->rotation.radius < PI;
    add_plane(has_ball ? Row{} - outside(known_.prior->rotation) : Row{}, {});
  }

  // Each sum is at least its goal, wherever the owners in its support are right.
  void sum_proofs() {
    const bool tracks_owners = known_.budget > 0 || !known_.wrong.empty();
    sums_.reserve(stage_.goals.size());
    supports_.resize(stage_.goals.size());
    for (std::size_t proof = 0; proof < stage_.goals.size(); ++proof) {
      Row sum = goals_[stage_.goals[proof]];
      Support& support = supports_[proof];
      for (std::size_t i = 0; i < TERMS; ++i) {
        const Floats<2>& dual = stage_.duals[proof][i];
        if (dual == Floats<2>{}) continue;
        const Term& term = terms_[stage_.terms[proof][i]];
        sum = sum + dot(term.rows, tangent_weights(dual));
        if (tracks_owners) support.insert(support.end(), term.owners.begin(), term.owners.end());
      }
      std::sort(support.begin(), support.end());
      support.erase(std::unique(support.begin(), support.end()), support.end());
      for (const Index owner : support)
        require(!known_.wrong.count(owner), "a stage uses what an earlier one proved wrong");
      sums_.push_back(sum);
    }
  }

  // Returns at least f x, for any x in the box.
  double leftover(const Row& sum) const {
    const Floats<3> slopes{sum.f[0].magnitude(), sum.f[1].magnitude(), sum.f[2].magnitude()};
    return dot(slopes, stage_.half_widths);
  }

  // The box proves itself. If a feasible x lay on a side of the box grown s > 1 times, a proof of that
  // side would give (s - 1) half_width < (s - 1) leftover. A side also holds if the prior lies within it.
  void check_box() {
    const char* failure = "the box on the position does not follow from its proofs";
    for (Index side = 0; side < SIDES; ++side) {
      const double half_width = stage_.half_widths[side / 2];
      std::vector<Support> supports;
      for (std::size_t proof = 0; proof < sums_.size(); ++proof) {
        if (stage_.goals[proof] != 1 + side) continue;
        const Row& sum = sums_[proof];
        double top = sum.c.upper + leftover(sum);
        for (const Vector3& row : sum.M) top += row[0].magnitude() + row[1].magnitude() + row[2].magnitude();
        require(top < 0 && leftover(sum) < half_width, failure);
        supports.push_back(supports_[proof]);
      }
      if (const auto& prior = known_.prior) {
        const Interval offset = Interval(prior->position[side / 2]) - stage_.center[side / 2];
        if (offset.magnitude() + prior->reach < half_width) continue;
      }
      require(known_.cover.survives(supports, known_.budget), failure);
    }
  }

  // Each split adds two nodes, which cover their parent wherever it is made.
  void split_cells() {
    nodes_.reserve(nodes_.size() + 2 * stage_.split_nodes.size());
    for (std::size_t split = 0; split < stage_.split_nodes.size(); ++split) {
      const Index parent = stage_.split_nodes[split], axis = stage_.split_axes[split];
      require(parent >= 0 && parent < Index(nodes_.size()), "a cell is split before it is made");
      require(nodes_[parent].is_leaf, "a cell is split twice");
      Node low = nodes_[parent], high = nodes_[parent];
      low.cell.upper[axis] = std::min(low.cell.upper[axis], stage_.split_positions[split]);
      high.cell.lower[axis] = std::max(high.cell.lower[axis], stage_.split_positions[split]);
      nodes_[parent].is_leaf = false;
      nodes_.insert(nodes_.end(), {low, high});
    }
  }

  void check_leaves() {
    Table<4, 4> columns;
    Matrix4 identity{};
    for (int i = 0; i < 4; ++i) {
      columns[i] = {stage_.chart[0][i], stage_.chart[1][i], stage_.chart[2][i], stage_.chart[3][i]};
      identity[i][i] = 1;
    }
    require(is_positive_definite(congruent(identity, columns)), "a chart is not invertible");

    require_below(stage_.closed_nodes, nodes_.size());
    std::vector<bool> is_closed(nodes_.size());
    std::vector<std::vector<Support>> supports(known_.budget > 0 ? nodes_.size() : 0);
    for (std::size_t i = 0; i < stage_.closed_nodes.size(); ++i) {
      const Index index = stage_.closed_nodes[i], proof = stage_.closing_proofs[i];
      const Node& node = nodes_[index];
      require(stage_.goals[proof] == NO_GOAL || stage_.goals[proof] == node.goal,
              "a proof is of another claim");
      const Row bound{sums_[proof].M, {}, sums_[proof].c + leftover(sums_[proof])};
      require(is_negative_on(congruent(bound.quadratic_form(), columns), node.cell),
              "a proof does not hold on its cell");
      is_closed[index] = true;
      if (known_.budget > 0) {
        Support& support = supports[index].emplace_back(supports_[proof]);
        support.erase(std::remove(support.begin(), support.end(), node.supposed_right), support.end());
      }
    }
    for (std::size_t index = 0; index < nodes_.size(); ++index) {
      if (!is_closed[index])
        require(!nodes_[index].is_leaf || lies_in_a_root(nodes_[index]), "a cell has no proof");
      else if (known_.budget > 0)
        require(known_.cover.survives(std::move(supports[index]), known_.budget),
                "the outliers can void a cell's proofs");
    }
  }

  bool lies_in_a_root(const Node& node) const {
    for (std::size_t root = 0; node.may_lie_in_a_root && root < stage_.root_faces.size(); ++root)
      if (root_of(stage_, root).holds(node.cell)) return true;
    return false;
  }

  // Checks the ellipsoids, and hands the outliers and the bounds on to the next stage.
  void conclude() {
    for (const Index outlier : stage_.outliers) {
      require(known_.wrong.insert(outlier).second, "a stage names what an earlier one proved wrong");
      require(--known_.budget >= 0, "more outliers are named than the budget allows");
    }
    for (const PoseRegion& region : stage_.regions)
      for (const auto& point : region.points) {
        const double reach = point ? check_corners(*point) : 0;
        if (point && stage_.reach && &point == &stage_.regions[0].points[0]) {
          require(norm(exactly(stage_.points[0]) - known_.cones.anchor) == 0, "a stage bounds a stray point");
          known_.prior = {region.rotation.value_or(Ball{}), point->center, std::max(reach, *stage_.reach)};
        }
      }
  }

  const Stage& stage_;
  Knowledge& known_;
  std::vector<Row> goals_, sums_;
  std::vector<Term> terms_;
  std::vector<Support> supports_;
  std::vector<Node> nodes_;
};

void check_stages(const Proof& proof, Knowledge known, const std::vector<Floats<3>>& points) {
  require(!proof.stages.empty(), "the proof by cells has no stage");
  if (known.prior) {
    check_form(known.prior->rotation);
    require_finite(known.prior->position, known.prior->reach);
  }
  std::size_t items = 0;
  for (const Stage& stage : proof.stages) {
    check_form(stage, known.cones.size(), known.cones.owners());
    items += stage.cut_cones.size() + stage.goals.size() + stage.closed_nodes.size();
  }
  require(proof.stages.size() <= MAX_STAGES && items <= MAX_ITEMS_IN_ALL,
          "the proofs are more than the limit");
  for (const Stage& stage : proof.stages) StageCheck(stage, known).run();
  const Stage& last = proof.stages.back();
  require(last.root_faces.empty() || last.points == points, "the proofs are of other points");
}

// A ball holds no mirror pair if its centre is tilted from a right view's line of sight by more than its
// radius.
bool excludes_mirror_images(const Measurements& given, const Ball& ball, const std::vector<Index>& wrong,
                            Index budget) {
  constexpr double ERROR_OF_THE_NORMAL = 1e-5;
  const std::optional<Vector3> flat = normal_if_flat(given.views);
  if (!flat) return false;
  const Vector3 normal = dot(transposed(scaled_rotation(exactly(ball.center))), *flat);
  const Index doubtful = std::max<Index>(budget - Index(wrong.size()), 0);
  Index tilted = 0, keypoint = 0;
  for (std::size_t index = 0; index < given.views.size(); ++index) {
    const View& view = given.views[index];
    std::vector<Floats<2>> pixels;
    for (const Floats<2>& pixel : view.pixels)
      if (!contains(wrong, given.owned_by_views ? index : keypoint++)) pixels.push_back(pixel);
    const Vector3 seen = dot(transposed(Camera(view, given.origin).to_camera), normal);
    const double angle = ball.radius + view.rotation_error + ERROR_OF_THE_NORMAL;
    tilted += is_tilted(seen, angle, pixels, view.projection, given.owned_by_views ? 0 : doubtful);
  }
  return tilted > (given.owned_by_views ? doubtful : 0);
}

Floats<3> rounded(const Vector3& a) { return {a[0].middle(), a[1].middle(), a[2].middle()}; }

Table<3, 4> rounded(const Map& map) {
  Table<3, 4> table;
  for (int i = 0; i < 3; ++i)
    table[i] = {map[i][0].middle(), map[i][1].middle(), map[i][2].middle(), map[i][3].middle()};
  return table;
}

}  // namespace

void check_proof(const Proof& proof, const Measurements& measurements, Index budget,
                 const std::vector<Floats<3>>& points, const std::optional<Prior>& prior) {
  const bool stayed_finite = rounding_upward([&] {
    require_finite(proof.anchor, measurements.origin, measurements.scale_error);
    require(budget >= 0 && measurements.scale_error >= 0, "a budget or an error is negative");
    check_stages(proof, {Cones(measurements, proof.anchor), budget, prior}, points);
  });
  require(stayed_finite, "a proof's numbers overflow");
}

bool rules_out_flip(const Measurements& measurements, const Ball& ball, const std::vector<Index>& wrong,
                    Index budget) {
  bool excluded = false;
  return rounding_upward([&] { excluded = excludes_mirror_images(measurements, ball, wrong, budget); }) &&
         excluded;
}

RoundedCones rounded_cones(const Measurements& measurements, const Floats<3>& anchor) {
  RoundedCones table;
  // An overflow does no harm here, because the check refuses any proof that uses such a cone.
  (void)rounding_upward([&] {
    const Cones cones(measurements, anchor);
    for (Index index = 0; index < cones.size(); ++index) {
      const Cone cone = cones.build(index);
      table.maps.push_back(rounded(cone.map));
      table.stated_maps.push_back(rounded(cone.stated));
      table.points.push_back(cone.point);
      table.keypoints.push_back(cone.keypoint);
      table.views.push_back(cone.view);
    }
    for (const Camera& camera : cones.cameras) {
      table.camera_centers.push_back(rounded(camera.center));
      table.position_errors.push_back(camera.position_error);
      table.rotation_errors.push_back(camera.rotation_error);
    }
  });
  return table;
}

}  // namespace sme::check
