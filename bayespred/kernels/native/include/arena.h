// The chances of one box's outcomes at a node, by whichever method costs less, and their slopes.
#pragma once

#include <vector>

#include "boxes.h"
#include "contour.h"
#include "walk.h"
#include "wide.h"

namespace bayespred {

// A row at a node.
struct Outcome {
  enum Method : std::int32_t { kWalk, kContour, kCertain };
  std::int32_t row;
  Method method;
  Wide chance;
  double weight;  // of its log in the total that is differentiated
};

// The derivatives of that total with respect to a node.
struct NodeSlopes {
  double log_boost = 0, hazard = 0;
};

class Arena {
 public:
  // With `rescales`, the boost multiplies every rate alike, so that one walk serves all nodes.
  // `budget` is the work left, which all arenas share.
  void start(const Problem& problem, int first_row, int rows, bool rescales, double* budget);
  // False if the rates are undefined, or too fast to follow.
  // With `tails`, a chance that underflows in the walk is found by the contour, where there is one.
  bool evaluate(Node node, Outcome* outcomes, int count, bool tails);
  // `by_rates` is laid out as `Problem::rates`, and is complete after `finish`.
  NodeSlopes differentiate(Node node, const Outcome* outcomes, int count, double* by_rates);
  void finish(double* by_rates);

 private:
  int whole_stays(double spread) const;
  bool contour_is_cheaper(int stays, const Outcome* outcomes, int count) const;
  bool set_rates(Node node, const Outcome* outcomes, int count);
  void prepare_walk(int stays, const Outcome* outcomes, int count);
  void set_terms(Node node, int stays, const Outcome* outcomes, int count);
  NodeSlopes chain_rule(Node node, int size, double* by_rates) const;
  int lost(const Outcome& outcome) const { return p_->lost(*box_, p_->row[outcome.row].first); }

  const Problem* p_ = nullptr;
  const Box* box_ = nullptr;
  double* budget_ = nullptr;
  int first_row_ = 0, rows_ = 0, first_term_ = 0, evaluations_ = 0;
  bool rescales_ = false, is_line_ = false, is_defined_ = false, is_seeded_ = false;
  double spread_ = 0, mean_steps_ = 0;
  Rates rates_;
  Walk walk_;
  Contour contour_;
  std::vector<const Row*> followed_;
  std::vector<int> place_;  // of each row among those that the walk follows
  PoissonTerms poisson_;
  const double* terms_ = nullptr;
  std::vector<double> slopes_;
};

}  // namespace bayespred
