// Affine maps in fixed point, for calls whose matrices are new each time. NumPy takes several launches' time
// over so few numbers. `_matrix_runs` in gpumesh/_geometry/maps.py is the specification.
#include <cmath>
#include <cstring>
#include <vector>

#include "cpu/bindings.h"
#include "cpu/pixels.h"

namespace gpumesh {
namespace {

// From float64 (N, rows, 3) to int64 (N, 2, 3), and a byte for each map that is 0 if it only copies. None
// unless all are affine, and stay so far within the range of fixed point that no rounding can matter.
nb::object to_fixed_point(const nb::bytes& matrices, int rows, double height, double width) {
  constexpr double one = double(int64_t(1) << coefficient_bits), most = 0x1p62 / one - 1;
  if ((rows != 2 && rows != 3) || !matrices.size()) return nb::none();
  const size_t size = 3 * rows * sizeof(double), count = matrices.size() / size;
  std::vector<int64_t> fixed(6 * count);
  std::vector<char> blends(count);
  const char* from = matrices.c_str();
  int64_t* to = fixed.data();
  for (size_t index = 0; index < count; ++index, from += size) {
    double m[9];
    std::memcpy(m, from, 6 * sizeof(double));
    if (rows == 3) {
      std::memcpy(m, from, sizeof m);
      if (m[6] != 0 || m[7] != 0 || !std::isfinite(m[8])) return nb::none();
      for (int at = 0; at < 6; ++at) m[at] /= m[8];
    }
    for (const double* row : {m, m + 3}) {
      if (!(std::abs(row[0]) * width + std::abs(row[1]) * height + std::abs(row[2]) < most))
        return nb::none();
      for (int at = 0; at < 3; ++at, ++to) {
        const double exact = row[at] * one;
        const int64_t cut = int64_t(exact);
        *to = cut + (double(cut) < exact);  // rounded up
        blends[index] |= *to % int64_t(one) != 0;
      }
    }
  }
  return nb::make_tuple(nb::bytes(fixed.data(), fixed.size() * sizeof *to), nb::bytes(blends.data(), count));
}

const Binding binding([](nb::module_& module) { module.def("to_fixed_point", to_fixed_point); });

}  // namespace
}  // namespace gpumesh
