// The check of a proof by cells, which docs/method.md explains.
//
// Each claim is a goal that must be negative at every feasible pose. A proof adds to its goal a few terms
// that are not negative there, chosen so that the position nearly cancels. A proved box bounds what is left
// of the position, and the rest is a quadratic form in the quaternion. If that form is negative on a cell
// of rotations, so is the goal. With no goal, no pose in the cell is feasible.
#include <set>

#include "cones.hpp"
#include "shapes.hpp"

namespace sme::check {
namespace {

constexpr Index NOBODY = -1, NO_GOAL = 0, SIDES = 6;
constexpr size_t MAX_WORK = 30'000'000;  // in supports visited, as in sme_ros/verify/cover.py

// The owners, keypoints or views, that a proof supposes to be right.
using Support = std::vector<Index>;

bool contains(const std::vector<Index>& values, Index value) {
  return std::find(values.begin(), values.end(), value) != values.end();
}

bool is_finite(double value) { return std::isfinite(value); }

template <class Values>
bool is_finite(const Values& values) {
  return std::all_of(values.begin(), values.end(), [](const auto& value) { return is_finite(value); });
}

template <class... Values>
void require_finite(const Values&... values) {
  require((is_finite(values) && ...), "a proof holds a number that is not finite");
}

template <class First, class... Rest>
void require_same_length(const First& first, const Rest&... rest) {
  require(((rest.size() == first.size()) && ...), "a proof's arrays differ in shape");
}

// The problem, and what the stages so far have established.
struct Knowledge {
  const Measurements& given;
  const Floats<3> anchor;
  Index budget;  // The number of owners that may be wrong, besides those in `wrong`.
  std::optional<Prior> prior;
  const std::vector<Cone> cones = cones_of(given, anchor);
  std::vector<Index> wrong{};
  size_t work = 0;

  // Returns whether one of the proofs is left, whichever owners are wrong besides `supposed_right`.
  bool survives(const std::vector<const Support*>& supports, Index supposed_right) {
    // That is plain if no owner has a part in as many as 1 / budget of the proofs.
    std::vector<Index> owners;
    for (const Support* support : supports) owners.insert(owners.end(), support->begin(), support->end());
    std::sort(owners.begin(), owners.end());
    size_t longest_run = 0;
    for (size_t i = 0; i < owners.size(); ++i)
      longest_run += owners[i] != supposed_right && owners[i] == owners[i - longest_run];
    return longest_run * budget < supports.size() || survives_each_choice(supports, budget, {supposed_right});
  }

  // To void every proof, the outliers must include an owner of the smallest one. Try each in turn.
  bool survives_each_choice(const std::vector<const Support*>& supports, Index count, Support cleared) {
    if (supports.empty() || count == 0) return !supports.empty();
    const auto is_smaller = [](const Support* a, const Support* b) { return a->size() < b->size(); };
    for (const Index suspect : **std::min_element(supports.begin(), supports.end(), is_smaller)) {
      if (contains(cleared, suspect)) continue;
      require((work += supports.size() + 5) <= MAX_WORK,
              "the choices of outliers are too many to go through");
      std::vector<const Support*> rest;
      for (const Support* support : supports)
        if (!contains(*support, suspect)) rest.push_back(support);
      if (!survives_each_choice(rest, count - 1, cleared)) return false;
      cleared.push_back(suspect);
    }
    return true;
  }
};

// Every index that a proof supplies is used through `at`, which throws if it is out of range.
class StageCheck {
 public:
  StageCheck(const Stage& stage, Knowledge& known) : stage_(stage), known_(known) {}

  void run() {
    check_form();
    read_roots();
    read_claims();
    read_terms();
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
    Index goal = NO_GOAL, supposed_right = NOBODY;  // The latter is the owner that this tree proves wrong.
    bool may_lie_in_a_root = false, is_leaf = true;
  };

  void check_form() const {
    const Stage& s = stage_;
    require_same_length(s.root_faces, s.root_boxes);
    require_same_length(s.cut_cones, s.cut_duals, s.cut_parameters);
    require_same_length(s.goals, s.terms, s.duals);
    require_same_length(s.split_nodes, s.split_axes, s.split_positions);
    require_same_length(s.closed_nodes, s.closing_proofs);
    require_finite(s.chart, s.center, s.half_widths, s.root_boxes, s.points, s.range_normals, s.cut_duals,
                   s.cut_parameters, s.duals, s.split_positions, s.reach.value_or(0));
  }

  void read_roots() {
    for (size_t i = 0; i < stage_.root_faces.size(); ++i) {
      require(stage_.root_faces[i] >= 0 && stage_.root_faces[i] < 4, "a root's face is out of range");
      roots_.push_back({stage_.root_faces[i], stage_.root_boxes[i][0], stage_.root_boxes[i][1]});
    }
    const std::vector<Index>& modes = stage_.root_modes;
    if (stage_.regions.size() <= 1 && modes.empty()) return;
    require_same_length(roots_, modes);
    const std::set<Index> used(modes.begin(), modes.end());
    const Index count = Index(stage_.regions.size()) - 1;
    require(count > 1 && Index(used.size()) == count && *used.begin() == 0 && *used.rbegin() == count - 1,
            "the modes are no separate parts");
    for (size_t i = 0; i < modes.size(); ++i)
      for (size_t j = 0; j < i; ++j)
        require(modes[i] == modes[j] || !roots_[i].may_touch(roots_[j]), "two modes touch");
  }

  // Four trees cover all rotations. Then each outlier, and each claim, has a tree for each of its roots.
  void read_claims() {
    for (Index face = 0; face < 4; ++face) nodes_.push_back({Cell{face}, NO_GOAL, NOBODY, true});
    for (const Index outlier : stage_.outliers)
      for (const Cell& root : roots_) nodes_.push_back({root, NO_GOAL, outlier});
    for (Index side = 0; side < SIDES; ++side)
      goals_.push_back({{}, diagonal(side % 2 ? -1 : 1)[side / 2], -stage_.half_widths[side / 2]});

    for (Index index = 0; index < Index(stage_.regions.size()); ++index) {
      // Region 0 is about every root and every point. Region 1 + m is about mode m and the first point.
      const auto claim = [&](const Row& goal) {
        for (size_t i = 0; i < roots_.size(); ++i)
          if (index == 0 || index == 1 + stage_.root_modes[i])
            nodes_.push_back({roots_[i], Index(goals_.size())});
        goals_.push_back(goal);
      };
      const auto& [ball, bounds] = stage_.regions[index];
      require(!bounds.empty() && bounds.size() == (index ? 1 : stage_.points.size()),
              "a region does not match the points");
      if (ball) claim(outside(*ball));
      for (size_t point = 0; point < bounds.size(); ++point) {
        if (!bounds[point]) continue;
        const auto& [center, shape, normals, offsets, corners] = *bounds[point];
        require_same_length(normals, offsets);
        require(corners.size() + 4 == 2 * normals.size(), "a polytope has the wrong number of corners");
        require_finite(center, shape, normals, offsets);
        const Vector3 arm = exactly(stage_.points[point]) - known_.anchor;
        for (size_t i = 0; i < normals.size(); ++i)
          claim(row_of({normals[i][0], normals[i][1], normals[i][2], -offsets[i]}, arm, stage_.center));
      }
    }
  }

  // The terms are cones, then tangents of the range, then cuts, and last the prior's ball.
  void read_terms() {
    const Measurements& given = known_.given;
    const auto add_plane = [&](Row plane, Support owners) {
      terms_.push_back({{Row{}, Row{}, plane}, owners});
    };
    for (const Index index : stage_.cones) {
      const Cone& cone = known_.cones.at(index);
      const auto row = [&](int i) { return row_of(cone.map[i], cone.arm, stage_.center); };
      terms_.push_back({{row(0), row(1), row(2)}, {cone.owner}});
    }
    for (const Floats<3>& direction : stage_.range_normals) {
      require(given.max_range.has_value(), "a proof uses the range, which has no limit");
      const Vector3 n = exactly(direction), arm = Vector3{} - known_.anchor;
      const double limit = *given.max_range + given.scale_error * norm(arm);
      add_plane(row_of({-n[0], -n[1], -n[2], norm(n) * limit - dot(n, given.origin)}, arm, stage_.center),
                {});
    }
    for (size_t i = 0; i < stage_.cut_cones.size(); ++i) {
      require(known_.prior.has_value(), "a cut has no earlier bound to rest on");
      const Index view = known_.cones.at(stage_.cut_cones[i][0]).view;
      Row excess{};
      Support owners;
      for (size_t k = 0; k < TERMS; ++k) {
        const Cone& cone = known_.cones.at(stage_.cut_cones[i][k]);
        require(cone.view == view, "a cut mixes two views");
        const auto [a, b] = stage_.cut_duals[i][k];
        if (a != 0 || b != 0)
          excess = excess + row_of(dot(cone.stated, tangent_weights(a, b)) * -1.0, cone.arm, stage_.center);
        owners.push_back(cone.owner);
      }
      const Camera camera(given.views[view], given.origin);
      add_plane(cut(excess, stage_.cut_parameters[i], camera, *known_.prior, stage_.center), owners);
    }
    const bool has_ball = known_.prior && known_.prior->rotation.radius < PI;
    add_plane(has_ball ? outside(known_.prior->rotation) * -1.0 : Row{}, {});
  }

  // Each sum is at least its goal, wherever the owners in its support are right.
  void sum_proofs() {
    const bool tracks_owners = known_.budget > 0 || !known_.wrong.empty();
    sums_.reserve(stage_.goals.size());
    for (size_t proof = 0; proof < stage_.goals.size(); ++proof) {
      Row& sum = sums_.emplace_back(goals_.at(stage_.goals[proof]));
      Support& support = supports_.emplace_back();
      for (size_t k = 0; k < TERMS; ++k) {
        const Term& term = terms_.at(stage_.terms[proof][k]);
        const auto [a, b] = stage_.duals[proof][k];
        if (a == 0 && b == 0) continue;
        sum = sum + dot(term.rows, tangent_weights(a, b));
        for (const Index owner : term.owners) {
          if (!tracks_owners || contains(support, owner)) continue;
          require(!contains(known_.wrong, owner), "a stage uses what an earlier one proved wrong");
          support.push_back(owner);
        }
      }
    }
  }

  // Returns at least f x, for any x in the box.
  double leftover(const Vector3& f) const {
    return dot(Floats<3>{f[0].magnitude(), f[1].magnitude(), f[2].magnitude()}, stage_.half_widths);
  }

  // The box proves itself. If a feasible x lay on a side of the box grown s > 1 times, a proof of that
  // side would give (s - 1) half_width < (s - 1) leftover. A side also holds if the prior lies within it.
  void check_box() {
    const char* failure = "the box on the position does not follow from its proofs";
    for (Index side = 0; side < SIDES; ++side) {
      const double half_width = stage_.half_widths[side / 2];
      std::vector<const Support*> supports;
      for (size_t proof = 0; proof < sums_.size(); ++proof) {
        if (stage_.goals[proof] != 1 + side) continue;
        const auto& [M, f, c] = sums_[proof];
        double top = c.upper() + leftover(f);
        for (const Vector3& row : M) top += row[0].magnitude() + row[1].magnitude() + row[2].magnitude();
        require(top < 0 && leftover(f) < half_width, failure);
        supports.push_back(&supports_[proof]);
      }
      const auto& prior = known_.prior;
      const bool holds_prior =
          prior &&
          (exactly(prior->position) - stage_.center)[side / 2].magnitude() + prior->reach < half_width;
      require(half_width > 0 && (holds_prior || known_.survives(supports, NOBODY)), failure);
    }
  }

  // Each split adds two nodes, which cover their parent wherever it is made.
  void split_cells() {
    for (size_t split = 0; split < stage_.split_nodes.size(); ++split) {
      const size_t parent = stage_.split_nodes[split], axis = stage_.split_axes[split];
      require(parent < nodes_.size() && nodes_[parent].is_leaf,
              "a cell is split before it is made, or twice");
      Node low = nodes_[parent], high = nodes_[parent];
      low.cell.upper.at(axis) = std::min(low.cell.upper.at(axis), stage_.split_positions[split]);
      high.cell.lower.at(axis) = std::max(high.cell.lower.at(axis), stage_.split_positions[split]);
      nodes_[parent].is_leaf = false;
      nodes_.insert(nodes_.end(), {low, high});
    }
  }

  void check_leaves() {
    Table<4, 4> columns;
    for (int i = 0; i < 4; ++i)
      for (int j = 0; j < 4; ++j) columns[j][i] = stage_.chart[i][j];
    require(is_positive_definite(congruent(quadratic_form({}, 1), columns)), "a chart is not invertible");

    std::vector<std::vector<const Support*>> closing(nodes_.size());
    for (size_t i = 0; i < stage_.closed_nodes.size(); ++i) {
      const Index index = stage_.closed_nodes[i], proof = stage_.closing_proofs[i],
                  goal = stage_.goals.at(proof);
      require(goal == NO_GOAL || goal == nodes_.at(index).goal, "a proof is of another claim");
      const auto& [M, f, c] = sums_[proof];
      const Matrix4 form = congruent(quadratic_form(M, c + leftover(f)), columns);
      require(is_negative_on(form, nodes_.at(index).cell), "a proof does not hold on its cell");
      closing[index].push_back(&supports_[proof]);
    }
    for (size_t index = 0; index < nodes_.size(); ++index) {
      const Node& node = nodes_[index];
      const auto holds_node = [&](const Cell& root) {
        return node.may_lie_in_a_root && root.holds(node.cell);
      };
      if (closing[index].empty())
        require(!node.is_leaf || std::any_of(roots_.begin(), roots_.end(), holds_node),
                "a cell has no proof");
      else if (known_.budget > 0)
        require(known_.survives(closing[index], node.supposed_right),
                "the outliers can void a cell's proofs");
    }
  }

  // Checks the ellipsoids, and hands the outliers and the bounds on to the next stage.
  void conclude() {
    for (const Index outlier : stage_.outliers) {
      const auto is_owned = [&](const Cone& cone) { return cone.owner == outlier; };
      require(std::any_of(known_.cones.begin(), known_.cones.end(), is_owned), "an outlier is out of range");
      require(!contains(known_.wrong, outlier), "a stage names what was already proved wrong");
      require(--known_.budget >= 0, "more outliers are named than the budget allows");
      known_.wrong.push_back(outlier);
    }
    for (const auto& [ball, bounds] : stage_.regions)
      for (const auto& bound : bounds) {
        const double reach = bound ? check_corners(*bound) : 0;
        if (!bound || !stage_.reach || &bound != &stage_.regions[0].points[0]) continue;
        require(stage_.points[0] == known_.anchor, "a stage bounds a stray point");
        known_.prior = {ball.value_or(Ball{}), bound->center, std::max(reach, *stage_.reach)};
      }
  }

  const Stage& stage_;
  Knowledge& known_;
  std::vector<Cell> roots_;
  std::vector<Node> nodes_;
  std::vector<Row> goals_{Row{}}, sums_;
  std::vector<Term> terms_;
  std::vector<Support> supports_;
};

}  // namespace

void check_proof(const Floats<3>& anchor, const std::vector<Stage>& stages, const Measurements& given,
                 Index budget, const std::vector<Floats<3>>& points, const std::optional<Prior>& prior) try {
  require(!stages.empty(), "the proof by cells has no stage");
  require_finite(anchor, given.origin, prior ? prior->position : anchor, prior ? prior->reach : 0);
  const bool stayed_finite = rounding_upward([&] {
    Knowledge known{given, anchor, budget, prior};
    for (const Stage& stage : stages) StageCheck(stage, known).run();
  });
  require(stayed_finite, "a proof's numbers overflow");
  require(stages.back().root_faces.empty() || stages.back().points == points,
          "the proofs are of other points");
} catch (const std::out_of_range&) {
  throw Refusal("a proof holds an index out of range");
}

// The ball holds no mirror pair if its centre is tilted from a right view's line of sight by more than its
// radius.
bool rules_out_flip(const Measurements& given, Ball ball, const std::vector<Index>& wrong, Index budget) {
  constexpr double ERROR_OF_THE_NORMAL = 1e-5;
  const Index doubtful = std::max<Index>(budget - Index(wrong.size()), 0);
  Index tilted = 0, keypoint = 0;
  const bool stayed_finite = rounding_upward([&] {
    std::vector<Vector3> points;
    for (const View& view : given.views)
      for (const Floats<3>& point : view.model_points) points.push_back(exactly(point));
    const std::optional<Vector3> normal = points.size() < 3 ? std::nullopt : normal_if_flat(points);
    for (size_t index = 0; normal && index < given.views.size(); ++index) {
      const View& view = given.views[index];
      const auto& P = view.projection;
      std::vector<Vector3> rays;
      for (const auto& [u, v] : view.pixels) {
        if (contains(wrong, given.owned_by_views ? index : keypoint++)) continue;
        const Interval y = (Interval(v) - P[1][2]) / P[1][1];
        rays.push_back({(Interval(u) - P[0][2] - y * P[0][1]) / P[0][0], y, 1});
      }
      const Vector3 turned = times(rotation(exactly(ball.center)), *normal);
      const Vector3 seen = dot(rotation(Camera(view, given.origin).quaternion), turned);
      const double angle = ball.radius + view.rotation_error + ERROR_OF_THE_NORMAL;
      tilted += is_tilted(seen, angle, rays, given.owned_by_views ? 0 : doubtful);
    }
  });
  return stayed_finite && tilted > (given.owned_by_views ? doubtful : 0);
}

}  // namespace sme::check
