// The walk of walk.h for several nodes at once, one in each lane.
#pragma once

#include <vector>

#include "lane_line.h"
#include "lane_rates.h"

namespace bayespred {

constexpr double kMostStepsInLanes = 650;  // so that exp(-steps) does not underflow

class LaneWalk {
 public:
  static constexpr int kMostDimensions = 4;

  // Only a walk that is `kept` can be retraced.
  void run(const Problem& problem, const Box& box, const LaneRates& rates, int stays, bool kept);
  Vec chance(const Row& outcome) const;
  // From the derivatives of a total with respect to the chance of ending in each of the first
  // `size` states, to those with respect to the moves, by (dimension, state). This ends the walk.
  // `after` is from `Problem::successors`, for the whole box.
  void retrace(int size, const Vec* seeds, const std::int32_t* after, Vec* by_move);

 private:
  template <int kDimensions, int kTogether>
  void advance(int first);
  template <int kDimensions, int kTogether>
  void pull_back(int last, int size, const Vec* seeds, const std::int32_t* after, Vec* by_move);
  // State -1 is a row of zeros, to which missing neighbours point.
  Vec* chances(int state) { return &table_[Index(state + 1) * stays_]; }

  const Problem* p_ = nullptr;
  const Box* box_ = nullptr;
  LaneLine line_;
  bool is_line_ = false;
  int size_ = 0, stays_ = 0;
  Vec per_step_{};
  std::vector<Vec> move_, stay_, table_, terms_;
};

}  // namespace bayespred
