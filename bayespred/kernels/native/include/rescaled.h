// One box in which z only rescales time. A single walk serves every node, and the nodes' Poisson
// terms, found a vector of nodes at a time, are mixed before they are differentiated.
//
// Like a bundle, it takes rows that are each a unit, and gives up on fast rates and tiny chances.
#pragma once

#include <vector>

#include "bundle.h"
#include "walk.h"

namespace bayespred {

class Rescaled {
 public:
  // False, with nothing written, if it gives up.
  bool integrate(const Problem& problem, int begin, int end, Accuracy accuracy, bool tails,
                 const Likelihood& out);

 private:
  struct Tally {
    double total = 0, highest[2] = {};
    bool open[2] = {true, true};
  };

  bool visit(int side, int block, bool& goes_on);
  void differentiate(const Likelihood& out, double* by_sigma);
  int lost(int row) const { return p_->lost(*box_, rows_[row]->first); }

  const Problem* p_ = nullptr;
  const Box* box_ = nullptr;
  Accuracy accuracy_{};
  double sigma_ = 0;
  Rates rates_;
  Walk walk_;
  std::vector<const Row*> rows_;
  std::vector<Tally> tallies_;
  // By the number of steps: a block's terms; their mixture; and its slope in sigma.
  std::vector<Vec> terms_, mixed_, tilted_;
  std::vector<double> weights_, by_sigma_, slopes_;
};

}  // namespace bayespred
