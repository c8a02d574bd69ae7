#include "boxes.h"

namespace bayespred {
namespace {

constexpr double kFastest = 1e250;
constexpr int kMostLost = 1 << 24;

bool is_sound(const Problem& p, const Box& box) {
  if (box.first < 0 || box.size < 1 || box.size > p.states - box.first) return false;
  if (box.beta_nodes < 1 || box.beta_nodes > 4096 || p.lost(box, 0) != 0) return false;
  bool sound = true;
  for (int s = 1; s < box.size; ++s) {
    const std::int64_t step = std::int64_t(p.lost(box, s)) - p.lost(box, s - 1);
    sound &= (step == 0) | (step == 1);
  }
  for (int i = 0; i < p.dimensions; ++i) {
    const std::int32_t* before = p.before(box, i);
    for (int s = 0; s < box.size; ++s) sound &= (before[s] >= -1) & (before[s] < s);
  }
  return sound && p.lost(box, box.size - 1) < kMostLost;
}

}  // namespace

bool is_sound(const Problem& p, int units) {
  for (int r = 0; r < p.rows && p.row[r].box >= 0; ++r) {
    const Row& row = p.row[r];
    if (row.box >= p.boxes || row.unit < 0 || row.unit >= units) return false;
    const Box& box = p.box[row.box];
    if ((r == 0 || row.box != p.row[r - 1].box) && !is_sound(p, box)) return false;
    if (row.first < 0 || row.size < 1 || row.size > box.size - row.first) return false;
  }
  return p.level <= 12;
}

void Problem::successors(const Box& b, int size, int nowhere,
                         std::vector<std::int32_t>& after) const {
  after.assign(Index(dimensions) * size, nowhere);
  for (int i = 0; i < dimensions; ++i) {
    const std::int32_t* from = before(b, i);
    for (int s = 1; s < size; ++s) {
      if (from[s] >= 0) after[Index(i) * size + from[s]] = s;
    }
  }
}

bool Problem::is_absorbing(const Row& outcome) const {
  for (int s = outcome.first; s < outcome.first + outcome.size; ++s) {
    for (int i = 0; i < 2 * dimensions; ++i) {
      if (rates[search(box[outcome.box], i) + s] != 0) return false;
    }
  }
  return true;
}

bool Rates::set(const Problem& p, const Box& box, int count, Node node) {
  size = count;
  move.resize(Index(p.dimensions) * count);
  exit.assign(count, 0.0);
  const double* occupancy = p.rates + p.occupancy(box);
  int faults = 0;
  for (int i = 0; i < p.dimensions; ++i) {
    const double *search = p.rates + p.search(box, i), *natural = p.rates + p.natural(box, i);
    double* __restrict along = move.data() + Index(i) * count, * __restrict out = exit.data();
    for (int s = 0; s < count; ++s) {
      const double rate =
          node.boost * search[s] / (1 + node.boost * occupancy[s]) + node.hazard * natural[s];
      faults += !(rate >= 0);
      along[s] = rate < kFastest ? rate : kFastest;
      out[s] += along[s];
    }
  }
  // Numbers that are not negative are ordered as their bits are, and that loop is vectorised.
  std::int64_t low = INT64_MAX, high = 0;
  for (int s = 0; s < count; ++s) {
    std::int64_t bits;
    __builtin_memcpy(&bits, &exit[s], sizeof bits);
    low = std::min(low, bits), high = std::max(high, bits);
  }
  __builtin_memcpy(&slowest, &low, sizeof low);
  __builtin_memcpy(&fastest, &high, sizeof high);
  return faults == 0;
}

}  // namespace bayespred
