// A box's rates at several nodes, one in each lane.
#pragma once

#include <vector>

#include "boxes.h"
#include "simd.h"

namespace bayespred {

struct LaneRates {
  static constexpr double kFastest = 1e60;  // so that a product of four stays in range

  int size = 0;
  std::vector<Vec> move;  // by (dimension, state)
  std::vector<Vec> exit;
  Vec slowest{}, fastest{};

  // For the first `count` states. False if any rate is negative, undefined or too fast.
  bool set(const Problem& p, const Box& box, int count, Vec boost, Vec hazard) {
    size = count;
    grow(move, Index(p.dimensions) * count), grow(exit, count);
    const double* occupancy = p.rates + p.occupancy(box);
    Vec low = splat(kFastest), high = splat(1e-100);
    Bits sound = ~Bits{};
    for (int s = 0; s < count; ++s) {
      const Vec pace = occupancy[s] == 0 ? boost : boost / (1 + boost * occupancy[s]);
      Vec total{};
      for (int i = 0; i < p.dimensions; ++i) {
        const Vec rate =
            pace * p.rates[p.search(box, i) + s] + hazard * p.rates[p.natural(box, i) + s];
        sound &= (Bits)(rate >= 0);
        total += move[Index(i) * count + s] = rate;
      }
      exit[s] = total, high = larger(high, total), low = smaller(low, total);
    }
    slowest = low, fastest = high;
    return all(sound & (Bits)(high < kFastest));
  }
};

}  // namespace bayespred
