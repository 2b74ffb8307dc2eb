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
  problem.max_range = task.max_range, problem.origin = task.origin, problem.eye = task.eye - center;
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

// Finds lower limits on the sizes of any bounds on the poses' rotation and on one point.
void measure(Witnesses& found, const Vector3& point, const Ellipsoid* outer) {
  if (found.poses.size() < 4) return;
  std::vector<Vector4> turns;
  for (const Pose& pose : found.poses) turns.push_back(pose.q);
  found.least_radius = least_ball(turns, turns[0], 5e-4).floor;
  if (!outer) return;
  LeastEllipsoid hull;
  const Matrix3 whitening = inverse(outer->root);
  for (const Pose& pose : found.poses) hull.add(whitening * (pose.position_of(point) - outer->center));
  hull.solve(0.005);
  found.least_volume = 4 * M_PI / 3 * std::abs(determinant(outer->root * hull.floor().root));
}

double size_of(const std::vector<Cone>& cones) {
  double size = 0;
  for (const Cone& cone : cones) size = std::max(size, cone.point.norm());
  return size;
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
    closer_.proofs.reserve(1024);
    stage_.chart = problem_.chart, stage_.center = fit_.pose.x;
    name_suspects();
    if (!find_box()) return ended(Stage::OPEN);
    if (!find_roots()) return ended(Stage::FEASIBLE);
    if (!stage_.roots.empty() && !prove_outliers()) {
      if (task_.aim == Task::EMPTINESS) return ended(Stage::FEASIBLE);
      stage_.is_rough = task_.aim == Task::ROUGH || (task_.aim == Task::ROUGH_IF_USEFUL && is_prior_wide());
      if (stage_.is_rough) {
        task_.points = {Vector3{}};
        task_.point_tolerance = problem_.views.empty() ? 0.7 : 0.3, task_.angle_tolerance = 0.3;
      }
      bound_whole_set();
      if (!stage_.is_rough) bound_modes();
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

  // A cut is loose by about its camera's rotation error times the prior's reach.
  bool is_prior_wide() const {
    return std::any_of(problem_.views.begin(), problem_.views.end(), [&](const UncertainView& view) {
      return view.rotation_error * problem_.prior->reach > 0.3 * locator_.depth;
    });
  }

  bool find_box() {
    if (const auto& prior = problem_.prior) {
      const double reach = 2 * prior->reach + 0.1 * problem_.size + 1e-9 * problem_.offset;
      stage_.box.half_widths = 1.01 * prior->position.abs() + Vector3::constant(reach);
      problem_.set_box(stage_.box.half_widths);
      return problem_.use({}), true;
    }
    std::optional<BoxProof> box = prove_box(problem_, closer_.cover);
    problem_.use({});
    if (box) stage_.box = std::move(*box);
    return box.has_value();
  }

  bool find_roots() {
    Witness start{{fit_.pose.q, Vector3{}}, {closer_.cover.suspects}};
    start.subset.listed.resize(std::min<size_t>(start.subset.listed.size(), task_.outliers));
    ascent_.radius =
        std::clamp(0.4 * std::sqrt(inverse_of_definite(fit_.information).block<3, 3>().trace()), 1e-7, 0.2);
    if (!std::isfinite(ascent_.radius)) ascent_.radius = 0.2;
    problem_.spread = 3 * ascent_.radius;
    locator_.stop_at_witness = task_.aim == Task::EMPTINESS && !task_.outliers;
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
        0.25 * task_.point_tolerance * locator_.depth + 1e-13 * (problem_.size + problem_.offset);
    return {closer_, ascent_, std::move(roots), std::move(inside), tolerance};
  }

  void bound_whole_set() {
    witnesses_ = locator_.witnesses;
    // An object that turns freely about a line needs many cells, and its result is UNBOUNDED anyway.
    const double looseness = are_collinear(task_.cones) ? 4 : 1;
    BranchAndBound search = search_in(stage_.roots);
    stage_.regions.push_back(bound(search, task_.points.size(), looseness));
    witnesses_ = std::move(search.witnesses);
    if (stage_.is_rough) return;
    stage_.feasible.poses = feasible_poses(problem_, witnesses_, locator_.centers, task_.outliers);
    const std::optional<PointBound>& first = stage_.regions[0].points[0];
    measure(stage_.feasible, task_.points[0], first ? &first->ellipsoid : nullptr);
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

  Task& task_;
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
  double size = size_of(task.cones);
  if (!(size > 0)) size = task.max_range < INF ? 1e-3 * task.max_range : 1e-3;
  Fit fit = fit_robustly(task.cones, task.owners, task.outliers, size, budget);
  if (const Vector3 t = fit.pose.position_of(task.origin) - task.eye; t.norm() > task.max_range)
    fit.pose.x += ((task.max_range - 0.1 * std::min(task.max_range, fit.pose.x.norm())) / t.norm() - 1) * t;
  return Search(task, fit, size, budget).run();
}

Pose best_fit(const std::vector<Cone>& cones, const std::vector<Cone>& stated, int owners, int outliers,
              const std::vector<double>& slacks, std::vector<Pose> starts) {
  const double size = size_of(stated) + 1e-9;
  std::vector<int> wrong;
  if (outliers) {
    Budget budget(INF, 1000000);
    wrong = misfitting_owners(cones, owners, fit_robustly(cones, owners, outliers, size, budget).pose, 1.3);
    wrong.resize(std::min<size_t>(wrong.size(), outliers));
  }
  const std::vector<Cone> right = cones_of(stated, owners, {wrong});
  starts.push_back(fit_pose(right, size).pose);
  Fit best{starts[0]};
  for (const Pose& start : starts)
    if (const Fit fit = refined(right, start, size, slacks, 1e-6); fit.cost < best.cost) best = fit;
  return best.pose;
}

Witnesses pushed_outward(const std::vector<Pose>& poses, const CameraErrors& errors, const Ellipsoid& outer) {
  constexpr double INSIDE = 0.9999;
  constexpr int DIRECTIONS = 48;
  Witnesses found;
  if (poses.empty()) return found;
  const auto add = [&](const Pose& pose, const Vector3& axis, double angle, const Vector3& direction) {
    const Vector3 arm = pose.x - errors.center;
    const Vector3 v = std::sin(INSIDE * angle / 2) / (axis.norm() + 1e-300) * axis;
    const double w = std::sqrt(1 - v.squared_norm());
    const double scale = 1 + INSIDE * std::copysign(errors.scale, direction.dot(arm));
    const Vector3 moved = scale * (scaled_rotation(homogeneous(v, w)) * arm);
    found.poses.push_back(
        {product(v, w, pose.q), errors.center + moved + INSIDE * errors.position * direction});
  };

  const Matrix3 normals = inverse(outer.root).transposed();
  for (int i = 0; i < DIRECTIONS; ++i) {
    // These directions form a Fibonacci spiral on the sphere.
    const double z = 1 - (2 * i + 1.0) / DIRECTIONS, around = 2.399963 * i, r = std::sqrt(1 - z * z);
    const Vector3 direction = (normals * Vector3{r * std::cos(around), r * std::sin(around), z}).normalized();
    const Pose& far = *std::max_element(poses.begin(), poses.end(), [&](const Pose& a, const Pose& b) {
      return direction.dot(a.x) < direction.dot(b.x);
    });
    const Vector3 arm = far.x - errors.center, axis = cross(arm, direction);
    add(far, axis, std::min(errors.rotation, std::atan2(axis.norm(), arm.dot(direction))), direction);
  }

  std::vector<Vector4> turns;
  for (const Pose& pose : poses) turns.push_back(pose.q);
  const Vector4 middle = least_ball(turns, turns[0], 0.01).center;
  for (const Pose& pose : poses) {
    const Vector4 away = product(pose.q.block<3>(), pose.q[3], homogeneous(-middle.block<3>(), middle[3]));
    add(pose, std::copysign(1.0, away[3]) * away.block<3>(), std::min(errors.rotation, M_PI), Vector3{});
  }
  measure(found, Vector3{}, &outer);
  return found;
}

}  // namespace sme::cells
