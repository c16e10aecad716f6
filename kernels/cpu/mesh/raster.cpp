// A resize scans each triangle into one tile of the target at a time. Under any other map, each sample
// is looked up in the source. Both give it to the least claim.
#include "cpu/mesh/raster.h"

#include <algorithm>
#include <cstring>
#include <memory>

#include "cpu/mesh/bins.h"
#include "cpu/mesh/locator.h"
#include "cpu/threads.h"

namespace gpumesh::mesh {
namespace {

// Finds samples by their coordinate. They are evenly spaced but for rounding and the clamped ends.
class Axis {
 public:
  Axis(const int* places, int count) : places_(places), count_(count) {
    low_ = int(std::upper_bound(places, places + count, places[0]) - places);
    const int high = int(std::lower_bound(places, places + count, places[count - 1]) - places) - 1;
    density_ =
        high > low_ && places[high] > places[low_] ? double(high - low_) / (places[high] - places[low_]) : 0;
  }

  // How many samples lie before `coordinate`.
  int before(int coordinate) const {
    if (coordinate <= places_[0]) return 0;
    if (coordinate > places_[count_ - 1]) return count_;
    int index = int(std::clamp(low_ + 1 + (coordinate - places_[low_]) * density_, 1.0, count_ - 1.0));
    while (places_[index - 1] >= coordinate) --index;
    while (places_[index] < coordinate) ++index;
    return index;
  }

 private:
  const int* places_;
  int count_, low_;
  double density_;
};

struct Box {  // of samples; right and bottom are excluded
  int left, top, right, bottom;

  bool is_empty() const { return left >= right || top >= bottom; }
  Box within(const Box& other) const {
    return {std::max(left, other.left), std::max(top, other.top), std::min(right, other.right),
            std::min(bottom, other.bottom)};
  }
};

std::unique_ptr<Box[]> bounding_boxes(const Surface& surface, const Axis& across, const Axis& down) {
  std::unique_ptr<Box[]> boxes(new Box[surface.triangle_count]);
  parallel_for(surface.triangle_count, 4096, [&](int64_t begin, int64_t end) {
    for (int64_t face = begin; face < end; ++face) {
      const Triangle t = load_triangle(surface, int(face));
      boxes[face] = t.area() <= 0 ? Box{}
                                  : Box{across.before(t.left()), down.before(t.top()),
                                        across.before(t.right() + 1), down.before(t.bottom() + 1)};
    }
  });
  return boxes;
}

// How many of the samples at `xs` in row y lie left of the triangle.
int64_t leading_gap(const Triangle& triangle, const int* xs, int64_t count, int y) {
  const int* first = xs;
  for (int corner = 0; corner < 3; ++corner) {
    const Edge edge = triangle.opposite(corner);
    if (edge.rise < 0)
      first = std::partition_point(first, xs + count, [&](int x) { return edge.at(x, y) < 0; });
  }
  return first - xs;
}

// Whether an edge has all the samples of `box` outside it. A long sliver misses most of its bounding box.
bool misses(const Triangle& triangle, const Box& box, const View& view) {
  for (int corner = 0; corner < 3; ++corner) {
    const Edge edge = triangle.opposite(corner);
    const int x = view.xs[edge.rise < 0 ? box.right - 1 : box.left],
              y = view.ys[edge.run > 0 ? box.bottom - 1 : box.top];
    if (edge.at(x, y) < 0) return true;
  }
  return false;
}

// The samples of one tile of the target, small enough to stay in the cache.
struct Canvas {
  static constexpr int side = 96;
  Lanes colours[side * side];
  bool owned[side * side];
  const int *xs, *ys;
  Box extent;  // in the whole target

  // Paints the samples that the triangle owns, or else those that it touches and nobody owns.
  template <bool as_owner, class Shade>
  GPUMESH_INLINE void paint(const Triangle& triangle, const Box& bounds, const Shade& shader) {
    const Box box = bounds.within(extent);
    const Edge a = triangle.opposite(0), b = triangle.opposite(1), c = triangle.opposite(2);
    const int least_a = as_owner * a.threshold(), least_b = as_owner * b.threshold(),
              least_c = as_owner * c.threshold();
    const long long sum = triangle.area() - least_a - least_b - least_c, rise_b = b.rise, rise_c = c.rise;
    const int* const columns = xs + box.left;
    const int64_t width = box.right - box.left;
    for (int row = box.top; row < box.bottom; ++row) {
      const long long row_b = b.at(0, ys[row]) - least_b, row_c = c.at(0, ys[row]) - least_c;
      long long at_b = 0, at_c = 0;
      const auto covers = [&](int64_t column) {
        at_b = row_b - rise_b * columns[column], at_c = row_c - rise_c * columns[column];
        return (at_b | at_c | (sum - at_b - at_c)) >= 0;
      };
      int64_t column = width > 24 ? leading_gap(triangle, columns, width, ys[row]) : 0;
      if (column > 0 && (column == width || triangle.claim(0, columns[column], ys[row]) == no_claim))
        continue;
      while (column < width && !covers(column)) ++column;
      if (column == width) continue;
      const int64_t start = (row - extent.top) * side + box.left - extent.left;
      do {
        if (as_owner || !owned[start + column])
          colours[start + column] = shader.at(at_b + least_b, at_c + least_c);
        if (as_owner) owned[start + column] = true;
      } while (++column < width && covers(column));
    }
  }

  // False if every sample has an owner.
  bool fill_unowned(Lanes fill) {
    bool found = false;
    for (int row = 0; row < extent.bottom - extent.top; ++row) {
      const int start = row * side, width = extent.right - extent.left;
      if (!std::memchr(owned + start, false, width)) continue;
      found = true;
      for (int sample = start; sample < start + width; ++sample) {
        if (!owned[sample]) colours[sample] = fill;
      }
    }
    return found;
  }

  void store(int supersample, const Target& target) const {
    const int s = supersample, top = extent.top / s, left = extent.left / s;
    const int height = extent.bottom / s - top, width = extent.right / s - left;
    for (int y = 0; y < height; ++y) {
      for (int x = 0; x < width; ++x) {
        const Lanes* first = colours + (y * side + x) * s;
        const auto sample = [&](int row, int column) { return first[row * side + column]; };
        target.store(top + y, left + x,
                     s == 3 ? resolve(3, sample) : resolve(s, sample));  // unrolled for the default
      }
    }
  }
};

// Triangles are painted in falling order, so that the least claim is the last.
template <Interpolant interpolant, bool as_owner>
void paint_all(const Surface& surface, const Shading& shading, const Box* boxes, const int* first,
               const int* last, Canvas& canvas) {
  while (last != first) {
    const int face = *--last;
    const Triangle triangle = load_triangle(surface, face);
    Shader<interpolant> shader;
    shader.load(surface, shading, triangle, face);
    canvas.paint<as_owner>(triangle, boxes[face], shader);
  }
}

template <Interpolant interpolant>
void draw_resized(const Surface& surface, const Shading& shading, const View& view, const Target& target) {
  const int s = view.supersample, pixels = Canvas::side / s, span = pixels * s;
  const int columns = (target.width + pixels - 1) / pixels, rows = (target.height + pixels - 1) / pixels;
  const auto boxes =
      bounding_boxes(surface, Axis(view.xs, target.width * s), Axis(view.ys, target.height * s));
  const Bins bins(int64_t(rows) * columns, surface.triangle_count, [&](int face, auto visit) {
    const Box& box = boxes[face];
    if (box.is_empty()) return;
    const bool is_large = box.right - box.left > span && box.bottom - box.top > span;
    for (int row = box.top / span; row * span < box.bottom; ++row) {
      for (int column = box.left / span; column * span < box.right; ++column) {
        const Box tile{column * span, row * span, (column + 1) * span, (row + 1) * span};
        if (is_large && misses(load_triangle(surface, face), box.within(tile), view)) continue;
        visit(int64_t(row) * columns + column);
      }
    }
  });

  parallel_for(int64_t(rows) * columns, 2, [&](int64_t begin, int64_t end) {
    const std::unique_ptr<Canvas> canvas(new Canvas);
    canvas->xs = view.xs, canvas->ys = view.ys;
    for (int64_t tile = begin; tile < end; ++tile) {
      const int top = int(tile / columns) * span, left = int(tile % columns) * span;
      canvas->extent =
          Box{left, top, left + span, top + span}.within({0, 0, target.width * s, target.height * s});
      std::memset(canvas->owned, false, sizeof canvas->owned);
      paint_all<interpolant, true>(surface, shading, boxes.get(), bins.begin(tile), bins.end(tile), *canvas);
      if (canvas->fill_unowned(view.filling())) {
        paint_all<interpolant, false>(surface, shading, boxes.get(), bins.begin(tile), bins.end(tile),
                                      *canvas);
      }
      canvas->store(s, target);
    }
  });
}

template <Interpolant interpolant>
void draw_warped(const Surface& surface, const Shading& shading, const View& view, const Target& target) {
  const Locator locator(surface, view.tiles);
  constexpr int side = 32;  // blocks of the target keep the search in the cache, however the map turns
  const int s = view.supersample, columns = (target.width + side - 1) / side,
            rows = (target.height + side - 1) / side;
  parallel_for(int64_t(rows) * columns, 2, [&](int64_t begin, int64_t end) {
    Shader<interpolant> shader{};
    int loaded = -1;
    const auto sample = [&](int column, int row) {
      int x, y;
      if (!view.place(column, row, x, y)) return view.filling();
      const int face = locator.find(x, y, loaded);
      if (face < 0) return view.filling();
      const Triangle& triangle = locator.triangle(face);
      if (face != loaded) shader.load(surface, shading, triangle, loaded = face);
      return shader.at(triangle, x, y);
    };
    for (int64_t block = begin; block < end; ++block) {
      const int top = int(block / columns) * side, left = int(block % columns) * side;
      for (int y = top; y < std::min(top + side, target.height); ++y) {
        for (int x = left; x < std::min(left + side, target.width); ++x) {
          target.store(y, x,
                       resolve(s, [&](int row, int column) { return sample(x * s + column, y * s + row); }));
        }
      }
    }
  });
}

template <Interpolant interpolant>
void draw_with(const Surface& surface, const Shading& shading, const View& view, const Target& target) {
  (view.geometry == Geometry::axes ? draw_resized<interpolant> : draw_warped<interpolant>)(surface, shading,
                                                                                           view, target);
}

}  // namespace

void draw(const Surface& surface, Interpolant interpolant, const Shading& shading, const View& view,
          const Target& target) {
  switch (interpolant) {
    case Interpolant::linear: return draw_with<Interpolant::linear>(surface, shading, view, target);
    case Interpolant::zienkiewicz: return draw_with<Interpolant::zienkiewicz>(surface, shading, view, target);
    case Interpolant::bezier:
    case Interpolant::coons:  // only their bumps differ
      return draw_with<Interpolant::bezier>(surface, shading, view, target);
    case Interpolant::hybrid: return draw_with<Interpolant::hybrid>(surface, shading, view, target);
  }
}

}  // namespace gpumesh::mesh
