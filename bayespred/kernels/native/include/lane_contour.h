// The integral of contour.h for several nodes at once, one in each lane.
#pragma once

#include <vector>

#include "hyperbola.h"
#include "lane_rates.h"

namespace bayespred {

// One integral, with what its slopes need.
struct LaneIntegral {
  Vec chance, slowest, distance, width;
  Vec real[Hyperbola::kMostNodes], imag[Hyperbola::kMostNodes];  // each node's share
};

class LaneContour {
 public:
  void start(const Problem& problem, const Box& box);
  // For the chain that ends in state `last`. The chance may underflow.
  void integrate(const LaneRates& rates, int last, LaneIntegral& found);
  // Add `weight` times the derivative of its log with respect to each of `LaneRates::move`.
  void add_slopes(const LaneRates& rates, int last, const LaneIntegral& found, Vec weight,
                  Vec* by_move);

 private:
  void find_saddle(const LaneRates& rates, int last, LaneIntegral& found);
  Vec log_front(const LaneRates& rates, int last) const;
  void expand(int count, Vec width);
  template <int kTogether>
  void multiply(int first_node, int count, LaneIntegral& found) const;

  const Problem* p_ = nullptr;
  const Box* box_ = nullptr;
  const Hyperbola* nodes_ = nullptr;
  bool rough_ = false;
  std::vector<Vec> w_;  // 1 / (saddle + exit rate)
};

}  // namespace bayespred
