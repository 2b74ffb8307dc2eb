#include "search.hpp"

#include "fit.hpp"
#include "locate.hpp"

namespace sme::cells {
namespace {

// Positions from the fitted anchor, and a chart whose axes lie along the set.
Problem centered_problem(Task& task, const Fit& fit, double size, const Budget& budget) {
  const Vector3 center = fit.pose.x;
  const auto shifted = [&](std::vector<Cone> cones) {
    for (Cone& cone : cones) cone.map.set_block(0, 3, cone.image(center));
    return Cones(std::move(cones));
  };
  Problem problem;
  problem.cones = shifted(task.cones);
  problem.views = std::move(task.views), problem.prior = task.prior;
  for (UncertainView& view : problem.views) view.cones = shifted(view.cones.all()), view.camera += -center;
  if (problem.prior) problem.prior->position += -center;
  problem.max_range = task.max_range, problem.origin = task.origin, problem.eye = -center;
  problem.owners = task.owners, problem.size = size, problem.offset = center.norm(), problem.budget = budget;

  Matrix3 spread = inverse_of_definite(fit.information).block<3, 3>();
  const Matrix3 axes = spread.is_finite() ? diagonalize(spread) : Matrix3::identity();
  for (int i = 0; i < 3; ++i) problem.chart.set_block(0, i, product(axes.column(i), 0, fit.pose.q));
  problem.chart.set_block(0, 3, fit.pose.q);
  return problem;
}

// The rough shape of one point's positions, from the fit.
Matrix3 shape_of(const Fit& fit, const Vector3& point, const Vector3& box) {
  Matrix<3, 6> lever;
  lever.set_block(0, 0, -cross_matrix(fit.pose.rotation() * point));
  lever.set_block(0, 3, Matrix3::identity());
  Matrix6 information = fit.information;
  for (int i = 0; i < 3; ++i) information(3 + i, 3 + i) += 1 / (box[i] * box[i]);
  const Matrix3 root = cholesky(lever * inverse_of_definite(information) * lever.transposed());
  return root.is_finite() ? root : box.max() * Matrix3::identity();
}

bool are_collinear(const std::vector<Cone>& cones) {
  Matrix3 scatter;
  for (const Cone& cone : cones) scatter += outer(cone.point - cones[0].point, cone.point - cones[0].point);
  return scatter.squared_norm() >= (1 - 1e-10) * scatter.trace() * scatter.trace();
}

// The witnesses that are truly feasible, or become so a little nearer to a centre.
std::vector<Pose> feasible_poses(Problem& problem, const std::vector<Witness>& witnesses,
                                 const std::vector<Witness>& centers, int outliers) {
  std::vector<Pose> poses;
  for (const Witness& witness : witnesses) {
    if (problem.budget.is_late() && poses.size() * problem.cone_count() > 20000) break;
    const auto nearness = [&](const Witness& center) { return std::abs(center.pose.q.dot(witness.pose.q)); };
    const Pose& center = std::max_element(centers.begin(), centers.end(), [&](auto& a, auto& b) {
                           return nearness(a) < nearness(b);
                         })->pose;
    const double sign = center.q.dot(witness.pose.q) < 0 ? -1 : 1;
    for (const double pull : {0.0, 0.01, 0.03, 0.1, 0.3, 0.7}) {
      const Pose pose{((1 - pull) * witness.pose.q + pull * sign * center.q).normalized(),
                      (1 - pull) * witness.pose.x + pull * center.x};
      Subset kept = witness.subset;
      if (int(kept.listed.size()) > outliers) {
        kept.listed = misfitting_owners(problem.cones.all(), problem.owners, pose, 1);
        kept.listed.resize(std::min<size_t>(kept.listed.size(), outliers));
      }
      problem.use(kept);
      if (problem.admits(pose)) {
        poses.push_back(pose);
        break;
      }
    }
  }
  return poses;
}

void measure_witnesses(Stage& stage, const Vector3& point) {
  const RegionBounds& whole = stage.regions[0];
  if (stage.feasible.size() < 4) return;
  if (whole.rotation) {
    std::vector<Vector4> turns;
    for (const Pose& pose : stage.feasible) turns.push_back(pose.q);
    stage.least_radius = least_ball(turns, whole.rotation->center, 5e-4).floor;
  }
  if (!whole.points.empty() && whole.points[0]) {
    const Ellipsoid& outer = whole.points[0]->ellipsoid;
    LeastEllipsoid hull;
    for (const Pose& pose : stage.feasible) hull.add(outer.whitened(pose.position_of(point)));
    hull.solve(0.005);
    stage.least_volume = 4 * M_PI / 3 * std::abs(determinant(outer.root * hull.floor().root));
  }
}

class Search {
 public:
  Search(Task& task, const Fit& fit, double size, const Budget& budget)
      : task_(task),
        fit_(fit),
        problem_(centered_problem(task, fit, size, budget)),
        closer_(problem_),
        ascent_(problem_),
        locator_(closer_, ascent_) {}

  Stage run() {
    stage_.chart = problem_.chart, stage_.center = fit_.pose.x;
    name_suspects();
    if (!find_box()) return ended(Stage::OPEN);
    if (!find_roots()) return ended(Stage::FEASIBLE);
    if (!stage_.roots.empty() && !prove_outliers()) {
      if (task_.wants_only_emptiness) return ended(Stage::FEASIBLE);
      bound_whole_set();
      if (task_.wants_modes) bound_modes();
    }
    stage_.proofs = std::move(closer_.proofs), stage_.cuts = std::move(problem_.cuts);
    stage_.work = problem_.budget.work, stage_.seconds_to_verify = problem_.budget.seconds_to_verify();
    if (problem_.budget.is_spent())
      stage_.outcome = problem_.budget.is_late() ? Stage::LATE : Stage::TOO_HARD;
    stage_.has_proofs = true;
    return std::move(stage_);
  }

 private:
  Stage ended(Stage::Outcome outcome) {
    Budget& budget = problem_.budget;
    stage_.outcome = !budget.is_spent() ? outcome : budget.is_late() ? Stage::LATE : Stage::TOO_HARD;
    stage_.work = budget.work;
    return std::move(stage_);
  }

  void name_suspects() {
    Cover& cover = closer_.cover;
    cover.outliers = task_.outliers;
    stage_.misfits = misfitting_owners(task_.cones, task_.owners, fit_.pose, -1);
    if (cover.outliers) cover.suspects = misfitting_owners(task_.cones, task_.owners, fit_.pose, 1.3);
  }

  bool find_box() {
    // The widened cones are enough for this.
    std::vector<UncertainView> views = std::exchange(problem_.views, {});
    std::optional<BoxProof> box = prove_box(problem_, closer_.cover);
    problem_.use({}), problem_.views = std::move(views);
    if (box) stage_.box = std::move(*box);
    return box.has_value();
  }

  bool find_roots() {
    Witness start{{fit_.pose.q, Vector3{}}, {closer_.cover.suspects}};
    start.subset.listed.resize(std::min<size_t>(start.subset.listed.size(), task_.outliers));
    ascent_.radius =
        std::clamp(0.4 * std::sqrt(inverse_of_definite(fit_.information).block<3, 3>().trace()), 1e-7, 0.2);
    if (!std::isfinite(ascent_.radius)) ascent_.radius = 0.2;
    locator_.stop_at_witness = task_.wants_only_emptiness && !task_.outliers;
    locator_.explore(start, 3);
    if (!locator_.locate()) return false;
    stage_.roots = locator_.roots, stage_.located = std::move(locator_.tree);
    return true;
  }

  // Each one that is proved wrong uses up the budget, and the next stage does without it.
  bool prove_outliers() {
    int failures = 0;
    for (const int suspect : closer_.cover.suspects) {
      if (int(stage_.outliers.size()) == task_.outliers || failures == 3) break;
      if (std::optional<Tree> tree = refute(closer_, stage_.roots, suspect))
        stage_.outliers.emplace_back(suspect, std::move(*tree));
      else
        ++failures;
    }
    return !stage_.outliers.empty();
  }

  RegionBounds bound(BranchAndBound& search, size_t point_count, double looseness) {
    RegionBounds bounds;
    const double scale = 1 + problem_.cone_count() / 200.0 + problem_.views.size() / 3.0;
    const long allowance = long(task_.ample_work * scale * std::min(closer_.cover.cost(), 8.0));
    const auto rotation = [&] {
      bounds.rotation = bound_rotation(search, looseness * task_.angle_tolerance);
    };
    for (size_t i = 0; i < point_count; ++i) {
      const Vector3& point = task_.points[i];
      const long limit = problem_.budget.work + allowance;
      // The rotation comes as soon as the first point has any bound, so that a deadline leaves both.
      bool is_first = i == 0;
      const auto should_stop = [&] {
        if (std::exchange(is_first, false)) rotation();
        return problem_.budget.work > limit || problem_.budget.is_spent();
      };
      bounds.points.push_back(bound_point(search, point, shape_of(fit_, point, problem_.box),
                                          looseness * task_.point_tolerance, should_stop));
    }
    return bounds;
  }

  BranchAndBound search_in(std::vector<Cell> roots) {
    std::vector<Witness> inside;
    for (const Witness& witness : witnesses_)
      if (std::any_of(roots.begin(), roots.end(),
                      [&](const Cell& root) { return root.contains(problem_.cell_at(witness.pose)); }))
        inside.push_back(witness);
    if (inside.empty()) inside = locator_.centers;
    const double tolerance =
        0.18 * task_.point_tolerance * locator_.depth + 1e-13 * (problem_.size + problem_.offset);
    return {closer_, ascent_, std::move(roots), std::move(inside), tolerance};
  }

  void bound_whole_set() {
    witnesses_ = locator_.witnesses;
    // An object that turns freely about a line needs many cells, and its result is UNBOUNDED anyway.
    const double looseness = are_collinear(task_.cones) ? 4 : 1;
    BranchAndBound search = search_in(stage_.roots);
    stage_.regions.push_back(bound(search, task_.points.size(), looseness));
    witnesses_ = std::move(search.witnesses);
    stage_.feasible = feasible_poses(problem_, witnesses_, locator_.centers, task_.outliers);
    measure_witnesses(stage_, task_.points[0]);
  }

  void bound_modes() {
    const std::vector<int> labels = locator_.components();
    const int count = *std::max_element(labels.begin(), labels.end()) + 1;
    for (int mode = 0; mode < count && count > 1; ++mode) {
      std::vector<Cell> roots;
      for (size_t i = 0; i < labels.size(); ++i)
        if (labels[i] == mode) roots.push_back(stage_.roots[i]);
      BranchAndBound search = search_in(std::move(roots));
      const RegionBounds& bounds = stage_.regions.emplace_back(bound(search, 1, 2));
      if (!bounds.rotation || !bounds.points[0]) return stage_.regions.resize(1);
    }
    if (count > 1) stage_.modes = labels;
  }

  const Task& task_;
  const Fit fit_;
  Problem problem_;
  CellCloser closer_;
  Ascent ascent_;
  Locator locator_;
  std::vector<Witness> witnesses_;
  Stage stage_;
};

}  // namespace

Stage search(Task task) {
  Budget budget(task.seconds, task.most_work);
  double size = 0;
  for (const Cone& cone : task.cones) size = std::max(size, cone.point.norm());
  if (!(size > 0)) size = task.max_range < INF ? 1e-3 * task.max_range : 1e-3;
  Fit fit = fit_robustly(task.cones, task.owners, task.outliers, size, budget);
  if (const Vector3 t = fit.pose.position_of(task.origin); t.norm() > task.max_range)
    fit.pose.x += (0.9 * task.max_range / t.norm() - 1) * t;
  return Search(task, fit, size, budget).run();
}

}  // namespace sme::cells
