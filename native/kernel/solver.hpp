// An infeasible primal-dual interior-point method, with Mehrotra's predictor and corrector.
//
// The multipliers are what becomes a proof, so the solver returns the last iterate whose dual
// residual was small beside its distance from the boundary, whenever there was one.
#pragma once

#include <optional>

#include "cone.hpp"
#include "newton.hpp"

namespace sme {

class Solver {
 public:
  Solver(const Problem& problem, const Settings& settings)
      : problem_(problem),
        settings_(settings),
        newton_(problem.equalities),
        y_(Vector::Zero(problem.objective.size())),
        v_(Vector::Zero(problem.right_side.size())) {
    for (const Family& family : problem.families)
      cones_.push_back(make_cone(family, y_.size(), settings));
  }

  Solution run() {
    Solution best = snapshot();
    int since_accurate = 0;
    double previous = stopwatch_.seconds();
    for (int iteration = 0; measure(); ++iteration) {
      const bool accurate = is_dual_accurate();
      const std::optional<Outcome> verdict = judge(accurate);
      if (accurate || verdict || !best.dual_feasible) best = snapshot();
      best.iterations = iteration;
      best.dual_feasible |= accurate;
      since_accurate = best.dual_feasible && !accurate ? since_accurate + 1 : 0;

      const double now = stopwatch_.seconds();
      const bool no_time_for_another = now + (now - previous) >= settings_.seconds;
      previous = now;
      if (verdict || no_time_for_another) {
        best.outcome = verdict.value_or(Outcome::out_of_time);
        break;
      }
      if (iteration == settings_.iterations || since_accurate > 5 || !step()) break;
    }
    return best;
  }

 private:
  double barrier_weight() const { return measures_.complementarity / std::max(measures_.order, 1.0); }
  static double largest(const Vector& v) { return v.size() ? v.cwiseAbs().maxCoeff() : 0; }

  bool measure() {
    measures_ = {};
    dual_residual_ = problem_.objective - problem_.equalities.transpose() * v_;
    equality_residual_ = problem_.right_side - problem_.equalities * y_;
    for (auto& cone : cones_)
      if (!cone->measure(y_, measures_, dual_residual_)) return false;
    return dual_residual_.allFinite() && y_.allFinite();
  }

  double allowed_dual_residual(double weight) const {
    return settings_.dual_accuracy * weight / std::max(1.0, largest(y_));
  }

  bool is_dual_accurate() const {
    const double weight = std::max(barrier_weight(), settings_.gap / std::max(measures_.order, 1.0));
    return largest(dual_residual_) <= allowed_dual_residual(weight);
  }

  std::optional<Outcome> judge(bool dual_accurate) const {
    // A ray: sum F*(X) = A'v with b'v < 0 contradicts F(y) >= 0 and A y = b.
    const double descent = -problem_.right_side.dot(v_);
    if (largest(dual_residual_ - problem_.objective) < settings_.ray_accuracy * descent)
      return Outcome::infeasible;
    const double primal = std::max(measures_.primal_residual, largest(equality_residual_));
    const double gap = measures_.complementarity + measures_.log_det_gap;
    if (dual_accurate && gap <= settings_.gap && primal <= settings_.gap) return Outcome::optimal;
    const double growth = std::max(problem_.objective.dot(y_), measures_.log_det_entry);
    if (!dual_accurate && growth > settings_.divergence * std::max(1.0, primal))
      return Outcome::unbounded;
    return std::nullopt;
  }

  bool step() {
    schur_.setZero(padded(y_.size()), y_.size());
    for (auto& cone : cones_) cone->add_schur(schur_);
    if (!newton_.factor(schur_.topRows(y_.size()))) return false;

    const double weight = barrier_weight();
    find_direction(0, false);
    const Steps predicted = steps_within(1.0);
    double remaining = 0;
    for (auto& cone : cones_) remaining += cone->complementarity_after(predicted);
    const double shortest = std::min(predicted.primal, predicted.dual);
    const double shrink = measures_.order > 0 ? remaining / measures_.complementarity : 0;
    const double centring = std::pow(std::clamp(shrink, 0.0, 1.0), std::max(1.0, 3 * shortest * shortest));
    // Going far below the gap asked for would only use up the margin that the verifier needs.
    const double target = std::max(centring * weight, 0.3 * settings_.gap / std::max(measures_.order, 1.0));

    find_direction(target, true);
    if (target < 1e-5) refine_direction();
    const Steps steps = steps_within(0.9 + 0.08 * shortest);
    for (auto& cone : cones_) cone->advance(steps);
    y_ += steps.primal * dy_;
    v_ += steps.dual * dv_;
    short_steps_ = std::min(steps.primal, steps.dual) < settings_.short_step ? short_steps_ + 1 : 0;
    return short_steps_ < settings_.patience;
  }

  void find_direction(double target, bool correct) {
    for (auto& cone : cones_) cone->aim(target, correct);
    dy_.setZero(y_.size());
    dv_.setZero(v_.size());
    refine_direction();
  }

  // Solves for whatever residuals a full step along the present direction would leave.
  void refine_direction() {
    Vector dual = problem_.objective - problem_.equalities.transpose() * (v_ + dv_), dy, dv;
    for (auto& cone : cones_) cone->add_dual(dual);
    newton_.solve(dual, equality_residual_ - problem_.equalities * dy_, dy, dv);
    for (auto& cone : cones_) cone->move(dy);
    dy_ += dy;
    dv_ += dv;
  }

  // Full steps, or `share` of the way to the boundary if that is less.
  Steps steps_within(double share) {
    Steps steps{1 / share, 1 / share};
    for (auto& cone : cones_) cone->limit(steps);
    return {share * steps.primal, share * steps.dual};
  }

  Solution snapshot() const {
    Solution solution{Outcome::stalled, y_, {}, v_};
    for (auto& cone : cones_) solution.multipliers.push_back(cone->multipliers());
    return solution;
  }

  const Stopwatch stopwatch_;
  const Problem& problem_;
  const Settings settings_;
  std::vector<std::unique_ptr<Cone>> cones_;
  NewtonSystem newton_;
  Measures measures_;
  int short_steps_ = 0;
  Matrix schur_;
  Vector y_, v_, dy_, dv_, dual_residual_, equality_residual_;
};

// A start near the boundary saves iterations when the problem is well scaled. If it leads nowhere,
// start again from far inside.
inline Solution solve(const Problem& problem, Settings settings) {
  const Stopwatch stopwatch;
  Solution first = Solver(problem, settings).run();
  if (first.outcome != Outcome::stalled || first.dual_feasible || first.iterations == settings.iterations)
    return first;
  settings.seconds -= stopwatch.seconds();
  settings.iterations -= first.iterations;
  settings.initial_slack *= settings.restart_scale;
  settings.initial_multiplier *= settings.restart_scale;
  Solution second = Solver(problem, settings).run();
  second.iterations += first.iterations;
  return second;
}

}  // namespace sme
