// The quadrature of likelihood.cc for several nodes at once, one in each lane.
//
// This is several times faster. It takes one box whose rows are each a unit, and gives up on tiny
// chances, and on long walks that no contour can replace.
#pragma once

#include <vector>

#include "hazards.h"
#include "kernels.h"
#include "lane_contour.h"
#include "lane_walk.h"

namespace bayespred {

// The spacing of the lattice of z, and the share of a total that may be left out.
struct Accuracy {
  double step, negligible;

  // Above this chance an outcome counts as certain.
  double certain() const { return 1 - std::max(3e-12, 1.2 * negligible); }
};

class Bundle {
 public:
  // False, with nothing written, if it gives up.
  bool integrate(const Problem& problem, int begin, int end, const std::vector<HazardNode>& hazards,
                 Accuracy accuracy, bool tails, double* budget, const Likelihood& out);

 private:
  // Walks and integrals are kept for the slopes while there is room. Place 0 is for the others.
  struct Block {
    Vec z, boost, hazard, weight;
    int first_hazard, stays;  // no stays where the contour serves
    Index first, count;       // among `reached_`
    int walk;
  };
  struct Reached {
    Vec chance;
    int row;
    bool certain;
    int integral;
  };
  struct Tally {
    Vec highest[2];
    double total = 0;
    bool open[2] = {}, certain = false;
  };

  Block make_block(int first_hazard, int side, int k) const;
  bool follow(int first_hazard);
  bool visit(Block block, int side);
  bool solve(Block& block);
  void pull_back(const Block& block, int size);
  void chain_rule(const Block& block, int size, Vec& by_log_boost, Vec& by_hazard);
  void differentiate(const Likelihood& out);

  const Problem* p_ = nullptr;
  const Box* box_ = nullptr;
  const Row* rows_ = nullptr;
  const double* latent_ = nullptr;
  const std::vector<HazardNode>* hazards_ = nullptr;
  double* budget_ = nullptr;
  Accuracy accuracy_{};
  bool over_hazards_ = false, weighted_ = false;
  int kept_walks_ = 0, kept_integrals_ = 0;
  Index kept_cells_ = 0;
  LaneRates rates_;
  LaneContour contour_;
  std::vector<LaneWalk> walks_;
  std::vector<LaneIntegral> integrals_;
  std::vector<Block> blocks_;
  std::vector<Reached> reached_;
  std::vector<Tally> tallies_;
  std::vector<Vec> seeds_, by_move_, by_rates_;
  std::vector<std::int32_t> after_;
};

}  // namespace bayespred
