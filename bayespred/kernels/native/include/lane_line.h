// The walk of lane_walk.h along one dimension, where it needs less than half the work.
//
// Every path to a state makes the same moves. Their product is kept apart, and only stays are
// summed.
#pragma once

#include <vector>

#include "lane_rates.h"

namespace bayespred {

class LaneLine {
 public:
  // False if the product of the moves underflows. Only a walk that is `kept` can be retraced.
  bool run(const Problem& problem, const Box& box, const LaneRates& rates, int stays, bool kept);
  Vec chance(const Row& outcome) const;
  void retrace(int size, const Vec* seeds, Vec* by_move);

 private:
  static constexpr int kTogether = 4;

  template <bool kKept>
  void advance(int first, int stays);
  template <bool kSeeded>
  void pull_back(int first, const Vec* seeds, Vec* by_stay);

  // By state, in whole groups.
  std::vector<Vec> move_, stay_, moved_, stayed_;
  // By group: where its part of the table starts, which is by (stays, state of the group).
  std::vector<Index> starts_;
  std::vector<Vec> table_, terms_;
  std::vector<Vec> edge_;  // what one group hands to the next
  Vec per_step_{};
};

}  // namespace bayespred
