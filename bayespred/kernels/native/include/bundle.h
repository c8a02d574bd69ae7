// The walk of walk.h for several nodes at once, one in each lane.
//
// Where walks are short and alike, as they are over hazards, or over z while handling caps the
// rates, this is several times faster. It takes one box whose rows are each a unit, and gives up
// on tiny chances, and on long walks that no contour can replace.
#pragma once

#include <vector>

#include "contour.h"
#include "hazards.h"
#include "kernels.h"
#include "simd.h"

namespace bayespred {

constexpr double kMostStepsInLanes = 650;  // so that exp(-steps) does not underflow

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
  struct Block {
    Vec z, boost, hazard, weight;
    int first_hazard;
    bool walks;
    Index first, count;  // among `reached_`
  };
  struct Reached {
    Vec chance;
    int row;
    bool certain;
  };
  struct Tally {
    Vec highest[2];
    double total = 0;
    bool open[2] = {}, certain = false;
  };

  Block make_block(int first_hazard, int side, int k) const;
  bool follow(int first_hazard);
  bool visit(Block block, int side);
  bool set_rates(const Block& block, int size);  // it leaves no `stays_` if they are too fast
  void walk();
  void retrace();
  void by_contour(const Block& block, int size, std::vector<Vec>* by_move);
  void chain_rule(const Block& block, Vec& by_log_boost, Vec& by_hazard);
  void differentiate(const Likelihood& out);

  const Problem* p_ = nullptr;
  const Box* box_ = nullptr;
  const Row* rows_ = nullptr;
  const double* latent_ = nullptr;
  const std::vector<HazardNode>* hazards_ = nullptr;
  double* budget_ = nullptr;
  Accuracy accuracy_{};
  bool over_hazards_ = false;
  int size_ = 0, stays_ = 0;
  Vec fastest_{}, per_step_{};
  Rates rates_;
  Contour contour_;
  std::vector<double> slopes_;
  std::vector<Block> blocks_;
  std::vector<Reached> reached_;
  std::vector<Tally> tallies_;
  std::vector<Vec> move_, stay_, table_, terms_, seeds_, by_move_, by_rates_;
  std::vector<std::int32_t> after_;
};

}  // namespace bayespred
