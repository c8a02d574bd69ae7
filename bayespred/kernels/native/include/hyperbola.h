// The nodes of the contour in kernels/contour.py, in units of the saddle's width.
#pragma once

#include <complex>

#include "simd.h"

namespace bayespred {

struct Hyperbola {
  static constexpr int kMostNodes = 26, kRoom = 32, kPowers = 8;

  int count;
  double least;  // the nodes beyond a term this small add less than the rule's error
  double real[kRoom]{}, imag[kRoom]{};
  double size[kRoom]{}, angle[kRoom]{};  // of each node's weight
  double real_power[kRoom][kPowers]{}, imag_power[kRoom][kPowers]{};

  Hyperbola(int nodes, double step, double scale, double slant, double smallest)
      : count(nodes), least(smallest) {
    for (int k = 0; k < count; ++k) {
      const double u = (k + 0.5) * step;
      const std::complex<double> weight(std::cosh(u), slant * std::sinh(u));
      real[k] = -scale * slant * (std::cosh(u) - 1), imag[k] = scale * std::sinh(u);
      size[k] = std::abs(weight) * scale * step / kPi, angle[k] = std::arg(weight);
      std::complex<double> power = 1;
      for (int n = 0; n < kPowers; ++n, power *= std::complex<double>(real[k], imag[k])) {
        real_power[k][n] = power.real(), imag_power[k][n] = power.imag();
      }
    }
  }

  // The worst error is about 4e-9.
  static const Hyperbola& fine() {
    static const Hyperbola nodes(kMostNodes, 0.125131, 2.535057, 0.518155, 1e-10);
    return nodes;
  }

  // The worst error is 7e-6, which is enough where `is_rough` holds.
  static const Hyperbola& rough() {
    static const Hyperbola nodes(12, 0.255542, 1.808649, 0.454891, 3e-6);
    return nodes;
  }
};

}  // namespace bayespred
