#include "lane_contour.h"

namespace bayespred {
namespace {

// Factors 1 + x z are multiplied out four at a time, with real coefficients that all nodes share.
constexpr int kDegree = 4;
constexpr int kMostSaddlePasses = 8, kStatesInRange = 256;
constexpr double kSaddleTolerance = 0.02;  // in widths: the hyperbolas are tuned to allow it
// Below this x, the series for 1 / (1 + x z) gives slopes as good as the rough hyperbola's.
constexpr double kSmallX = 0.12;

// Scales `value` to near 1, and returns the doublings that it held.
Vec normalise(Vec& value) {
  const Bits exponent = ((Bits)value >> 52) & 2047;
  value *= (Vec)((2046 - exponent) << 52);
  return __builtin_convertvector(exponent - 1023, Vec);
}

}  // namespace

void LaneContour::start(const Problem& p, const Box& box) {
  p_ = &p, box_ = &box, rough_ = is_rough(p, box);
  nodes_ = rough_ ? &Hyperbola::rough() : &Hyperbola::fine();
  grow(w_, box.size + kDegree);
}

void LaneContour::find_saddle(const LaneRates& rates, int last, LaneIntegral& found) {
  const Vec* exit = rates.exit.data();
  Vec slowest = exit[last], distance = splat(1), *w = w_.data();
  for (int s = 0; s < last; ++s) slowest = smaller(slowest, exit[s]);
  // Every eighth state gives a good start.
  for (int pass = 0; pass < 4 && last > 24; ++pass) {
    Vec first{}, second{};
    for (int s = last - 4; s >= 0; s -= 8) {
      const Vec inverse = 1 / (distance + (exit[s] - slowest));
      first += 8 * inverse, second += 8 * inverse * inverse;
    }
    distance = larger(distance + first * (first - 1) / second, splat(1));
  }
  for (int pass = 1;; ++pass) {
    Vec first{}, second{};
    for (int s = 0; s <= last; ++s) {
      const Vec inverse = w[s] = 1 / (distance + (exit[s] - slowest));
      first += inverse, second += inverse * inverse;
    }
    const Vec step = first * (first - 1) / second;
    if (pass == kMostSaddlePasses ||
        all((Bits)(step * step * second < kSaddleTolerance * kSaddleTolerance))) {
      found.slowest = slowest, found.distance = distance;
      for (int lane = 0; lane < kLanes; ++lane) found.width[lane] = 1 / std::sqrt(second[lane]);
      return;
    }
    distance = larger(distance + step, splat(1));
  }
}

Vec LaneContour::log_front(const LaneRates& rates, int last) const {
  Vec front = w_[last], doublings = normalise(front);
  for (int begin = 0; begin < last; begin += 4) {
    Vec factors = splat(1);
    for (int s = begin; s < std::min(last, begin + 4); ++s) {
      factors *= rates.move[Index(p_->onward(*box_, s)) * rates.size + s] * w_[s];
    }
    front *= factors, doublings += normalise(front);
  }
  for (int lane = 0; lane < kLanes; ++lane) front[lane] = std::log(front[lane]);
  return front + kLog2 * doublings;
}

// `w_` becomes the coefficients of z, z^2, z^3 and z^4 in each group's product.
void LaneContour::expand(int count, Vec width) {
  std::fill_n(&w_[count], kDegree - 1, Vec{});
  for (Vec* w = w_.data(); w < w_.data() + count; w += kDegree) {
    const Vec a = width * w[0], b = width * w[1], c = width * w[2], d = width * w[3];
    const Vec sums[2] = {a + b, c + d}, products[2] = {a * b, c * d};
    w[0] = sums[0] + sums[1], w[1] = products[0] + products[1] + sums[0] * sums[1];
    w[2] = products[0] * sums[1] + products[1] * sums[0], w[3] = products[0] * products[1];
  }
}

template <int kTogether>
void LaneContour::multiply(int first_node, int count, LaneIntegral& found) const {
  const Hyperbola& z = *nodes_;
  Vec real[kTogether], imag[kTogether] = {}, doublings[kTogether] = {};
  std::fill_n(real, kTogether, splat(1));
  for (int begin = 0; begin < count; begin += kStatesInRange) {
    for (int s = begin; s < std::min(count, begin + kStatesInRange); s += kDegree) {
      for (int j = 0; j < kTogether; ++j) {
        Vec a = splat(1), b{};
        for (int n = 1; n <= kDegree; ++n) {
          a += w_[s + n - 1] * z.real_power[first_node + j][n];
          b += w_[s + n - 1] * z.imag_power[first_node + j][n];
        }
        const Vec next = real[j] * a - imag[j] * b;
        imag[j] = real[j] * b + imag[j] * a, real[j] = next;
      }
    }
    for (int j = 0; j < kTogether; ++j) {
      const Bits exponent = ((Bits)(real[j] * real[j] + imag[j] * imag[j]) >> 53) & 1023;
      const Vec shrink = (Vec)((1023 + 511 - exponent) << 52);
      real[j] *= shrink, imag[j] *= shrink;
      doublings[j] += __builtin_convertvector(exponent - 511, Vec);
    }
  }
  for (int j = 0, k = first_node; j < kTogether; ++j, ++k) {
    const Vec size = z.size[k] * exp(found.width * z.real[k] - kLog2 * doublings[j]) /
                     (real[j] * real[j] + imag[j] * imag[j]);
    Vec cosine, sine;
    cosine_and_sine(found.width * z.imag[k] + z.angle[k], cosine, sine);
    found.real[k] = size * (cosine * real[j] + sine * imag[j]);
    found.imag[k] = size * (sine * real[j] - cosine * imag[j]);
  }
}

void LaneContour::integrate(const LaneRates& rates, int last, LaneIntegral& found) {
  find_saddle(rates, last, found);
  const Vec front = exp(log_front(rates, last) + (found.distance - found.slowest));
  expand(last + 1, found.width);
  const int nodes = nodes_->count;
  for (int k = 0; k < nodes; k += 2) multiply<2>(k, last + 1, found);
  Vec integral{};
  for (int k = 0; k < nodes; ++k) integral += found.real[k];
  const Vec inverse = 1 / integral;
  for (int k = 0; k < nodes; ++k) found.real[k] *= inverse, found.imag[k] *= inverse;
  found.chance = front * found.width * integral;
}

// An exit rate brings down one more factor -w / (1 + x z).
void LaneContour::add_slopes(const LaneRates& rates, int last, const LaneIntegral& found,
                             Vec weight, Vec* by_move) {
  const Hyperbola& z = *nodes_;
  const int nodes = z.count;
  Vec turned[Hyperbola::kMostNodes], moments[Hyperbola::kPowers] = {};
  double square[Hyperbola::kMostNodes], twice[Hyperbola::kMostNodes];
  for (int k = 0; k < nodes; ++k) {
    turned[k] = found.real[k] * z.real[k] + found.imag[k] * z.imag[k];
    square[k] = z.real[k] * z.real[k] + z.imag[k] * z.imag[k], twice[k] = 2 * z.real[k];
    for (int n = 0; n < Hyperbola::kPowers; ++n) {
      moments[n] += found.real[k] * z.real_power[k][n] - found.imag[k] * z.imag_power[k][n];
    }
  }
  for (int s = 0; s <= last; ++s) {
    const Index onward = Index(s < last ? p_->onward(*box_, s) : 0) * rates.size + s;
    const Vec w = 1 / (found.distance + (rates.exit[s] - found.slowest)), x = found.width * w;
    Vec pull{};
    if (rough_ && all((Bits)(x < kSmallX))) {
      for (int n = Hyperbola::kPowers - 1; n >= 0; --n) pull = moments[n] - x * pull;
    } else {
      for (int k = 0; k < nodes; k += 2) {  // two fractions to a division
        const Vec a = 1 + x * (twice[k] + x * square[k]);
        const Vec b = 1 + x * (twice[k + 1] + x * square[k + 1]);
        pull +=
            ((found.real[k] + x * turned[k]) * b + (found.real[k + 1] + x * turned[k + 1]) * a) /
            (a * b);
      }
    }
    pull *= weight * w;
    for (int i = 0; i < p_->dimensions; ++i) by_move[Index(i) * rates.size + s] -= pull;
    if (s < last) by_move[onward] += weight / larger(rates.move[onward], splat(1e-300));
  }
}

}  // namespace bayespred
