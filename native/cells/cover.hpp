// Proofs enough that one of them survives any choice of outliers.
//
// A proof holds if the measurements that it rests on are right. Small budgets are covered exactly,
// by leaving out each choice that touches every proof so far. Large ones get budget + 1 disjoint proofs.
#pragma once

#include <random>

#include "problem.hpp"

namespace sme::cells {

using Support = std::vector<int>;

class Cover {
 public:
  int outliers = 0;
  std::vector<int> suspects;  // the owners that miss the fit, worst first
  int supposed_right = -1;    // an owner that counts in no proof's support

  // Whether to fail, so that the cell is split, before one proof takes more than its share of owners.
  bool limits_share = false;

  explicit Cover(Problem& problem) : problem_(problem) {}

  // How many proofs a cell is likely to need.
  double cost() const { return is_exact() ? std::pow(3.0, outliers) : outliers + 1; }
  bool is_exact() const {
    double choices = 1;
    for (int i = 0; i < std::min(outliers, 13); ++i) choices *= double(problem_.owners - i) / (i + 1);
    return outliers <= 2 || (outliers <= 6 && choices <= 500);
  }

  Support support_of(const Duals& duals) const {
    Support support;
    for (const Dual& dual : duals)
      if (dual.index >= 0)
        problem_.for_each_owner(dual.index, [&](int owner) {
          if (owner != supposed_right && !has(support, owner)) support.push_back(owner);
        });
    return support;
  }

  // Adds proofs until they cover. `prove` tries for one from the subset in use, and gives its duals.
  // On failure, the subset in use is the one that failed.
  template <class Prove>
  bool complete(std::vector<Support> supports, Prove prove) {
    const auto attempt = [&](const Subset& subset) {
      problem_.use(subset);
      const Duals* duals = problem_.budget.is_spent() ? nullptr : prove();
      if (duals) supports.push_back(support_of(*duals));
      return duals != nullptr;
    };
    if (is_exact()) {
      for (Subset omitted; find_hitting_set(supports, omitted.listed); omitted = {}) {
        for (const int suspect : suspects)
          if (int(omitted.listed.size()) < outliers && suspect != supposed_right &&
              !has(omitted.listed, suspect))
            omitted.listed.push_back(suspect);
        if (!attempt(omitted)) return false;
      }
      return true;
    }
    return pack(supports, attempt);
  }

 private:
  static bool has(const Support& support, int owner) {
    return std::find(support.begin(), support.end(), owner) != support.end();
  }

  bool find_hitting_set(const std::vector<Support>& supports, Support& chosen) {
    problem_.budget.work += 1 + long(supports.size()) / 2;
    const Support* missed = nullptr;
    for (const Support& support : supports)
      if (std::none_of(chosen.begin(), chosen.end(), [&](int owner) { return has(support, owner); }) &&
          (!missed || support.size() < missed->size()))
        missed = &support;
    if (!missed) return true;
    if (int(chosen.size()) == outliers) return false;
    for (const int owner : *missed) {
      chosen.push_back(owner);
      if (find_hitting_set(supports, chosen)) return true;
      chosen.pop_back();
    }
    return false;
  }

  // A suspect contradicts nearly any partner, so each goes into a proof of its own. The last proof
  // then has most of the good measurements to itself.
  template <class Attempt>
  bool pack(const std::vector<Support>& supports, Attempt attempt) {
    std::vector<char> is_used(problem_.owners), is_suspect(problem_.owners);
    for (const int suspect : suspects) is_suspect[suspect] = true;
    if (supposed_right >= 0) is_suspect[supposed_right] = true;
    Subset unused;
    Support partners;
    auto suspect = suspects.begin();
    int skipped = 0;
    for (size_t counted = 0;;) {
      for (; counted < supports.size(); ++counted) {
        if (supports[counted].empty()) return true;
        for (const int owner : supports[counted]) is_used[owner] = true, unused.listed.push_back(owner);
      }
      const int needed = outliers + 1 - int(supports.size());
      if (needed <= 0) return true;
      if (problem_.budget.is_spent()) return false;
      partners.clear();
      for (int owner = 0; owner < problem_.owners; ++owner)
        if (!is_used[owner] && !is_suspect[owner]) partners.push_back(owner);
      problem_.budget.work += problem_.owners / 4;
      while (suspect != suspects.end() && is_used[*suspect]) ++suspect;
      int lead = supposed_right;  // the owner that this proof is built around, if any
      if (lead < 0 && needed > 1 && suspect != suspects.end()) lead = *suspect++;
      const auto attempt_among = [&](int count) {
        Subset few{{}, true};
        if (lead >= 0) few.listed.push_back(lead);
        for (int i = 0; i < std::min<int>(count, int(partners.size())); ++i) {
          std::swap(partners[i], partners[i + random_() % (partners.size() - i)]);
          few.listed.push_back(partners[i]);
        }
        return attempt(few);
      };
      const int share = int(partners.size()) / needed, least = lead < 0 ? 2 : 1;
      const bool is_scarce = share < 6 && needed > 1;
      bool found = false;
      for (int trial = 0; is_scarce && !found && trial < 8; ++trial)
        found = attempt_among(trial < 4 ? least : std::max(least, share));
      if (found || (lead >= 0 && (!is_scarce || !limits_share) && attempt_among(12))) continue;
      if (lead >= 0 && lead != supposed_right && (!limits_share || ++skipped < 4)) continue;
      if ((is_scarce && limits_share) || !attempt(unused)) return false;
    }
  }

  Problem& problem_;
  std::minstd_rand random_;
};

}  // namespace sme::cells
