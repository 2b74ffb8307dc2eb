// The dual simplex method in seven unknowns, for a caller who supplies violated rows.
#pragma once

#include "geometry.hpp"

namespace sme::cells {

constexpr int UNKNOWNS = 7;  // in an Eight, whose last lane stays zero

// Maximises c.z subject to a box and to rows a.z <= b. A Tag says which row is which.
template <class Tag>
class Simplex {
 public:
  enum Kind { LOWER, UPPER, ROW, MIRRORED_ROW };
  struct Slot {
    Kind kind = LOWER;
    int unknown = -1;  // of a side of the box
    Tag tag{};
  };
  struct Inequality {
    Eight a;
    double b;
    double width;  // no feasible point is further than this inside; 0 to leave the row out
  };
  using Basis = std::array<Slot, UNKNOWNS>;

  Basis basis{};
  Eight z, weight;  // the vertex, and the multiplier of each slot

  // Begins from an earlier program's basis, with each row as `restate` now gives it. A row whose
  // multiplier comes out negative is mirrored to the far side of the set, which keeps the start dual
  // feasible; it is then violated by a true row, and leaves.
  template <class Restate>
  void start(const Eight& c, const Eight& lower, const Eight& upper, const Basis& earlier, Restate restate) {
    c_ = c, lower_ = lower, upper_ = upper;
    Eight b = upper, width = upper - lower, is_free = Eight{} + 1;
    Basis fresh{};
    for (int i = 0; i < UNKNOWNS; ++i) {
      inverse_[i] = Eight::unit(i), fresh[i] = {UPPER, i, {}};
      if (earlier[i].kind <= UPPER && earlier[i].unknown >= 0) is_free[earlier[i].unknown] = 0;
    }
    // The rows are restated in a loop of their own, so that they need not wait for the elimination.
    std::array<Inequality, UNKNOWNS> rows;
    for (int i = 0; i < UNKNOWNS; ++i)
      if (earlier[i].kind == ROW) rows[i] = restate(earlier[i].tag);
    for (int i = 0; i < UNKNOWNS; ++i) {
      const Slot& slot = earlier[i];
      const Inequality& row = rows[i];
      if (slot.kind != ROW || !(row.width > 0)) continue;
      const Eight w = express(row.a);
      const Eight sizes = w.abs() * is_free;
      const double best = sizes.max();
      if (!(best > 1e-7 * row.a.abs().max())) continue;
      const int out = sizes.find(best);
      exchange(out, w);
      fresh[out] = slot, b[out] = row.b, width[out] = row.width, is_free = is_free - Eight::unit(out);
    }
    basis = fresh, weight = express(c);
    Eight sign;
    for (int i = 0; i < UNKNOWNS; ++i) {
      sign[i] = weight[i] < 0 ? -1 : 1;
      if (weight[i] < 0 && basis[i].kind == ROW) b[i] = width[i] - b[i], basis[i].kind = MIRRORED_ROW;
      if (weight[i] < 0 && basis[i].kind == UPPER) b[i] = -lower[i], basis[i].kind = LOWER;
    }
    weight = weight * sign, z = {};
    for (int j = 0; j < UNKNOWNS; ++j) inverse_[j] = inverse_[j] * sign, z[j] = (inverse_[j] * b).sum();
  }

  // Brings in a row that z exceeds by `excess`. False if no point meets the rows.
  bool enter(const Eight& a, double excess, const Tag& tag) {
    return pivot(express(a), excess, {ROW, -1, tag}) >= 0;
  }

  // Brings in the side of the box that this unknown is beyond.
  bool clamp(int unknown) {
    const bool above = z[unknown] > upper_[unknown];
    const double sign = above ? 1 : -1, side = above ? upper_[unknown] : lower_[unknown];
    const int slot =
        pivot(sign * inverse_[unknown], sign * (z[unknown] - side), {above ? UPPER : LOWER, unknown, {}});
    if (slot < 0) return false;
    // Exactly, so that a heavy cost on this unknown leaves no rounding in the other multipliers.
    z[unknown] = side, inverse_[unknown] = sign * Eight::unit(slot), weight = express(c_).positive_part();
    return true;
  }

  bool has_mirrored_row() const {
    return std::any_of(basis.begin(), basis.end(),
                       [](const Slot& slot) { return slot.kind == MIRRORED_ROW; });
  }
  double row_weights() const {
    double total = 0;
    for (int i = 0; i < UNKNOWNS; ++i) total += basis[i].kind == ROW ? weight[i] : 0;
    return total;
  }

 private:
  // A row, as a combination of the basis.
  Eight express(const Eight& a) const {
    return (a[0] * inverse_[0] + a[1] * inverse_[1] + a[2] * inverse_[2]) +
           (a[3] * inverse_[3] + a[4] * inverse_[4] + a[5] * inverse_[5] + a[6] * inverse_[6]);
  }

  void exchange(int out, Eight w) {
    const double scale = 1 / w[out];
    w = scale * (w - Eight::unit(out));
    for (Eight& row : inverse_) row = row - row[out] * w;
  }

  int pivot(const Eight& w, double excess, const Slot& slot) {
    const Eight gains = (w + -1e-11 * w.abs().max()) / (weight + 1e-200);
    const double best = gains.max();
    const int out = gains.find(best);
    if (!(best > 0) || out == 7) return -1;
    const double step = weight[out] / w[out];
    exchange(out, w);
    const auto column = [&](int j) { return inverse_[j][out]; };
    z = z -
        excess * Eight::of({column(0), column(1), column(2)}, {column(3), column(4), column(5)}, column(6));
    weight = (weight - step * (w - Eight::unit(out))).positive_part();
    basis[out] = slot;
    return out;
  }

  std::array<Eight, UNKNOWNS> inverse_;  // the rows of the basis's inverse
  Eight c_, lower_, upper_;
};

}  // namespace sme::cells
