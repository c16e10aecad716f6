// The interpolants: a sample's value from the triangle that it belongs to.
// (a, b, c) are barycentric weights of the triangle's corners 0, 1 and 2.
#pragma once

#include "shared/mesh/lanes.h"
#include "shared/mesh/triangle.h"
#include "shared/values.h"

namespace gpumesh::mesh {

enum class Interpolant : int { linear, zienkiewicz, bezier, coons, hybrid };

struct Shading {
  const Lanes* gradients;   // (K, 2)
  const Lanes* bumps;       // (T, lattice_size): what the patches add to each triangle's plane
  const float* smoothness;  // (K)
  int divisions;
};

// A triangle's lattice has the nodes (b, c) = (i, j) / divisions with i + j <= divisions.
GPUMESH_INLINE int lattice_node(int i, int j, int divisions) { return j * (2 * divisions + 3 - j) / 2 + i; }
GPUMESH_INLINE int lattice_size(int divisions) { return (divisions + 1) * (divisions + 2) / 2; }

GPUMESH_INLINE Lanes value_at(const Surface& surface, int corner) {
  return reinterpret_cast<const Lanes*>(surface.values)[surface.wedges[corner]];
}

// What Zienkiewicz's cubic, Janák's (5), adds to the plane: over all i ≠ j, bend(i, j) · (wi² · wj + abc/2).
struct Cubic {
  Lanes ab, ac, ba, bc, ca, cb, middle;

  GPUMESH_INLINE void load(const Surface& surface, const Lanes* gradients, const Triangle& t, int face) {
    // How far the tangent at corner i overshoots corner j.
    const auto bend = [&](int i, int j) {
      const Lanes* gradient = gradients + 2ll * surface.wedges[3 * face + i];
      const Lanes rise = value_at(surface, 3 * face + j) - value_at(surface, 3 * face + i);
      return gradient[0] * float(t.x[j] - t.x[i]) + gradient[1] * float(t.y[j] - t.y[i]) - rise;
    };
    ab = bend(0, 1), ac = bend(0, 2), ba = bend(1, 0), bc = bend(1, 2), ca = bend(2, 0), cb = bend(2, 1);
    middle = (ab + ac + ba + bc + ca + cb) * 0.5f;
  }

  // `part` takes from each coefficient what suits the numbers: all its lanes, or one for a vector of samples.
  template <class Numbers, class Part>
  GPUMESH_INLINE Numbers at(Numbers b, Numbers c, Part part) const {
    const Numbers a = 1.0f - b - c;
    return a * (b * (a * part(ab) + b * part(ba) + c * part(middle)) + c * (a * part(ac) + c * part(ca))) +
           b * c * (b * part(bc) + c * part(cb));
  }

  GPUMESH_INLINE Lanes at(Lanes b, Lanes c) const {
    return at(b, c, [](Lanes all) { return all; });
  }
};

// Linear within the small triangle of the lattice that holds (b, c).
GPUMESH_INLINE Lanes look_up(const Lanes* bumps, int divisions, Real b, Real c) {
  b = b * float(divisions), c = c * float(divisions);
  const int j = lesser(int(float(c)), divisions - 1), i = lesser(int(float(b)), divisions - 1 - j);
  b = b - float(i), c = c - float(j);
  const Lanes *row = bumps + lattice_node(i, j, divisions), *next_row = row + (divisions + 1 - j);
  if (b + c > 1.0f && i + j < divisions - 1) {
    return next_row[1] + (next_row[0] - next_row[1]) * (1.0f - b) + (row[1] - next_row[1]) * (1.0f - c);
  }
  return row[0] + (row[1] - row[0]) * b + (next_row[0] - row[0]) * c;
}

// Set up once for a triangle, then asked for each of its samples.
template <Interpolant interpolant>
class Shader {
 public:
  GPUMESH_INLINE void load(const Surface& surface, const Shading& shading, const Triangle& triangle,
                           int face) {
    inverse_area_ = Real(1.0f) / float(triangle.area());
    const Lanes* values = reinterpret_cast<const Lanes*>(surface.values);
    const int* wedges = surface.wedges + 3ll * face;
    first_ = values[wedges[0]];
    along_b_ = values[wedges[1]] - first_;
    along_c_ = values[wedges[2]] - first_;
    if constexpr (has_cubic) cubic_.load(surface, shading.gradients, triangle, face);
    if constexpr (has_patches) {
      divisions_ = shading.divisions;
      bumps_ = shading.bumps + (long long)face * lattice_size(divisions_);
    }
    if constexpr (has_cubic && has_patches) {
      for (int i = 0; i < 3; ++i) smoothness_[i] = shading.smoothness[wedges[i]];
    }
  }

  // The edges opposite corners 1 and 2 both pass through corner 0.
  GPUMESH_INLINE Lanes at(const Triangle& t, int x, int y) const {
    const int across = x - t.x[0], down = y - t.y[0];
    const long long edge_b = (long long)(t.y[2] - t.y[0]) * across - (long long)(t.x[2] - t.x[0]) * down;
    const long long edge_c = (long long)(t.x[1] - t.x[0]) * down - (long long)(t.y[1] - t.y[0]) * across;
    return weighted(inverse_area_ * float(edge_b), inverse_area_ * float(edge_c));
  }

  GPUMESH_INLINE Lanes weighted(Real b, Real c) const {
    const Lanes plane = first_ + along_b_ * b + along_c_ * c;
    if constexpr (has_cubic && has_patches) {
      const Real share =
          smoothness_[0] + b * (smoothness_[1] - smoothness_[0]) + c * (smoothness_[2] - smoothness_[0]);
      const Lanes cubic = cubic_.at(Lanes{b, b, b, b}, Lanes{c, c, c, c});
      return plane + (cubic + (look_up(bumps_, divisions_, b, c) - cubic) * share);
    } else if constexpr (has_cubic) {
      return plane + cubic_.at(Lanes{b, b, b, b}, Lanes{c, c, c, c});
    } else if constexpr (has_patches) {
      return plane + look_up(bumps_, divisions_, b, c);
    } else {
      return plane;
    }
  }

  // One channel of a vector of samples. Patches are looked up a sample at a time.
  template <class Floats>
  GPUMESH_INLINE Floats channel(int k, Floats b, Floats c) const {
    static_assert(!has_patches);
    const Floats plane = first_[k] + along_b_[k] * b + along_c_[k] * c;
    if constexpr (has_cubic) return plane + cubic_.at(b, c, [k](const Lanes& all) { return all[k]; });
    return plane;
  }

  GPUMESH_INLINE Real inverse_area() const { return inverse_area_; }

  static constexpr bool has_cubic =
      interpolant == Interpolant::zienkiewicz || interpolant == Interpolant::hybrid;
  static constexpr bool has_patches =
      interpolant != Interpolant::linear && interpolant != Interpolant::zienkiewicz;

 private:
  Lanes first_, along_b_, along_c_;
  Cubic cubic_;
  Real inverse_area_, smoothness_[3];
  const Lanes* bumps_;
  int divisions_;
};

// The mean of sample(row, column), summed as differences from the first so that equal samples give exactly
// that. A `known_side` lets the loops be unrolled.
template <int known_side = 0, class Sample>
GPUMESH_INLINE Lanes resolve(int side, Sample sample) {
  Lanes first{}, total{};
  const auto add = [&](int row, int column) {
    const Lanes value = sample(row, column);
    if (row + column == 0) first = value;
    total = total + (value - first);
  };
  if constexpr (known_side) {
#ifdef __CUDACC__
#pragma unroll
#endif
    for (int index = 0; index < known_side * known_side; ++index) add(index / known_side, index % known_side);
  } else {
    for (int row = 0; row < side; ++row)
      for (int column = 0; column < side; ++column) add(row, column);
  }
  return first + total * (Real(1.0f) / float(side * side));
}

// An image of uint8, uint16 or float32, with up to lane_count channels.
struct Target {
  char* data;
  long long row_stride, pixel_stride, channel_stride;  // in bytes
  int height, width, channels, sample_bytes;

  GPUMESH_INLINE void store(int y, int x, Lanes pixel) const {
    char* address = data + y * row_stride + x * pixel_stride;
    for (int k = 0; k < lane_count; ++k, address += channel_stride) {
      if (k >= channels) break;
      const Real value = pixel[k];
      if (sample_bytes == 4) {
        *reinterpret_cast<float*>(address) = float(canonical(value));
      } else if (sample_bytes == 2) {
        *reinterpret_cast<unsigned short*>(address) = (unsigned short)float(before_truncation(value, 65535));
      } else {
        *reinterpret_cast<unsigned char*>(address) = (unsigned char)float(before_truncation(value, 255));
      }
    }
  }
};

}  // namespace gpumesh::mesh
