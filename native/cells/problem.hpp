// One search's constraints, and the search among them for a plane that a pose exceeds.
#pragma once

#include "budget.hpp"
#include "views.hpp"

namespace sme::cells {

// A plane that the pose exceeds: a tangent of a cone, or a cut, whose index follows the cones'.
struct Separation {
  double excess = -INF;
  Dual dual;
};

class Problem {
 public:
  Cones cones;
  std::vector<UncertainView> views;  // used only with a prior
  std::optional<Prior> prior;
  double max_range = INF;
  Vector3 origin, eye;  // the model's origin from its anchor, and the point that range is measured from
  int owners = 0;
  double size = 0;      // how far the model's points are from its anchor
  double offset = 0;    // how far the centre is from the caller's origin, which scales the rounding
  Vector3 box;          // |x| is proved to be within this
  double spread = INF;  // about how many radians the set extends from its middle
  Matrix4 chart;
  std::vector<Cut> cuts;
  Budget budget{INF, 0};

  int cone_count() const { return cones.count(); }
  Cell cell_at(const Pose& pose, double half_width = 0) const {
    const Vector4 a = chart.transposed() * pose.q;
    return Cell::around(a, a.abs().argmax(), half_width);
  }
  const Subset& subset() const { return subset_; }

  void use(const Subset& subset) {
    if (subset == subset_ && !allowed_.empty()) return;
    subset_ = subset;
    allowed_.assign(owners + 1, !subset.only);
    for (const int owner : subset.listed) allowed_[owner] = subset.only;
    const auto is_allowed = [&](int owner) { return allowed_[owner]; };
    cones.allow(is_allowed);
    for (UncertainView& view : views) view.cones.allow(is_allowed), view.forget();
    budget.work += 5 + cone_count() / 4;
  }

  template <class Visit>
  void for_each_owner(int index, Visit visit) const {
    if (index < cone_count()) return void(visit(cones[index].owner));
    const Cut& cut = cuts[index - cone_count()];
    for (const Dual& dual : cut.duals)
      if (dual.index >= 0) visit(views[cut.view].cones[dual.index].owner);
  }
  bool allows(int index) const {
    if (subset_.listed.empty() && !subset_.only) return true;
    bool allowed = true;
    for_each_owner(index, [&](int owner) { allowed &= allowed_[owner]; });
    return allowed;
  }

  void set_box(const Vector3& half_widths) {
    box = half_widths, reach_ = homogeneous(box + Vector3::constant(size));
    leverages_.clear();
    for (const Cone& cone : cones.all())
      leverages_.push_back((cone.map.abs() * reach_).dot({0.5, 0.5, 0.71}));
  }

  // At least how far a Lagrangian moves, in the box, if this term's dual is rounded to whole numbers.
  double leverage(int index) const {
    if (index < cone_count()) return leverages_[index];
    const Row& row = cuts[index - cone_count()].row;
    return (row.M.abs().sum() + homogeneous(row.f, row.c).abs().dot(reach_)) / 2;
  }

  INLINE void add_row(Row& sum, double weight, const Dual& dual) const {
    if (dual.index >= cone_count()) return sum.add(weight, cuts[dual.index - cone_count()].row);
    const Vector4 plane = weight * cones[dual.index].plane(dual.u, dual.v);
    sum.M += outer(plane.block<3>(), cones[dual.index].point), sum.f += plane.block<3>(), sum.c += plane[3];
  }

  // The most violated cone, or recent cut. The range gets a new cut if it is beyond `level` too.
  Separation separate(const Matrix3& R, const Vector3& x, double level) {
    const Violation worst = cones.worst(R, x);
    Separation found{worst.excess, {worst.cone, worst.u, worst.v}};
    budget.work += 12 + cones.blocks_in_use() + long(recent_.size()) / 2;
    for (const int i : recent_)
      if (const double excess = cuts[i].row.at(R, x); excess > found.excess && allows(cone_count() + i))
        found = {excess, {cone_count() + i, 1, 0}};
    if (max_range < INF) {
      const Vector3 t = R * origin + x - eye;
      if (const double excess = t.norm() - max_range; excess > found.excess) {
        const Vector3 normal = t.norm() > 0 ? t.normalized() : Vector3::unit(2);
        found =
            excess <= level
                ? Separation{excess, {}}
                : keep({Cut::RANGE, Row::along(normal, origin, -normal.dot(eye) - max_range * (1 + 1e-13))},
                       excess);
      }
    }
    return found;
  }

  // A new cut that the pose exceeds by more than `level`, from the first view that has one. It should
  // serve for a cell of this `width` around the quaternion `near`.
  Separation separate_views(const Matrix3& R, const Vector3& x, double level, double precision,
                            const Vector4& near, double width) {
    width = std::max(0.1 * width, 0.2 * std::min(prior->radius, spread)) + 1e-9;
    for (size_t tried = 0; tried < views.size(); ++tried) {
      next_view_ = (next_view_ + 1) % views.size();
      UncertainView& view = views[next_view_];
      if (view.fits(R, x, level, precision, budget.work)) continue;
      Cut cut = view.cut(int(next_view_), *prior, near, width);
      if (const double excess = cut.row.at(R, x); excess > level - precision / 2) {
        if (recent_.size() == RECENT_CUTS) recent_.erase(recent_.begin());
        recent_.push_back(int(cuts.size()));
        return keep(std::move(cut), excess);
      }
    }
    return {};
  }

  // Whether the pose meets every measurement of the subset in use, with rounding to spare.
  bool admits(const Pose& pose) {
    const Matrix3 R = pose.rotation();
    const double level = -1e-13 * (offset + size + pose.x.norm());
    const auto sees = [&](UncertainView& view) { return view.admits(R, pose.x, level, budget.work); };
    return separate(R, pose.x, INF).excess < level && std::all_of(views.begin(), views.end(), sees);
  }

 private:
  static constexpr size_t RECENT_CUTS = 24;

  Separation keep(Cut cut, double excess) {
    cuts.push_back(std::move(cut));
    ++budget.kept_in_memory, budget.to_verify += 100;
    return {excess, {cone_count() + int(cuts.size()) - 1, 1, 0}};
  }

  Vector4 reach_;
  std::vector<double> leverages_;
  Subset subset_;
  std::vector<char> allowed_;
  std::vector<int> recent_;
  size_t next_view_ = 0;
};

}  // namespace sme::cells
