// A resize scans each triangle into one tile of the target at a time. Under any other map, each sample
// is looked up in the source. Both give it to the least claim.
#include "cpu/mesh/raster.h"

#include <algorithm>
#include <cstring>
#include <memory>
#include <numeric>
#include <vector>

#include "cpu/mesh/canvas.h"
#include "cpu/mesh/locator.h"
#include "cpu/threads.h"

namespace gpumesh::mesh {
namespace {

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

// For each tile of the target, the runs of triangles that reach it, in rising order.
// Subdivision numbers neighbours alike, so there are far fewer runs than triangles.
class TileRuns {
 public:
  TileRuns(const Scan& scan, int span, int rows, int columns) : starts_(int64_t(rows) * columns + 1) {
    const int count = scan.surface.triangle_count;
    std::vector<std::vector<Entry>> parts((count + part_size - 1) / part_size);
    parallel_for(parts.size(), 1, [&](int64_t begin, int64_t end) {
      for (int64_t part = begin; part < end; ++part)
        parts[part] =
            find(scan, span, columns, part * part_size, std::min<int>(count, (part + 1) * part_size));
    });
    for (const auto& part : parts)
      for (const Entry& entry : part) ++starts_[entry.tile];
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    runs_.resize(starts_.back());
    for (auto part = parts.rbegin(); part != parts.rend(); ++part)
      for (auto entry = part->rbegin(); entry != part->rend(); ++entry)
        runs_[--starts_[entry->tile]] = entry->run;
  }

  const Run* begin(int64_t tile) const { return runs_.data() + starts_[tile]; }

 private:
  static constexpr int part_size = 1 << 14, open_runs = 4, longest_gap = 3;

  struct Entry {
    int64_t tile;
    Run run;
  };

  static std::vector<Entry> find(const Scan& scan, int span, int columns, int first, int end) {
    std::vector<Entry> entries;
    const auto add = [&](int64_t tile, int face) {
      for (size_t back = 1; back <= std::min<size_t>(open_runs, entries.size()); ++back) {
        Entry& entry = entries[entries.size() - back];
        if (entry.tile != tile) continue;
        if (face - entry.run.last > longest_gap + 1) break;
        entry.run.last = face;
        return;
      }
      entries.push_back({tile, {face, face}});
    };
    Box last_tile{};  // of the last entry, if the last triangle lay within it
    for (int face = first; face < end; ++face) {
      const Triangle triangle = load_triangle(scan.surface, face);
      const Box box = scan.box_of(triangle);
      if (box.is_empty()) continue;
      if ((box.left >= last_tile.left) & (box.top >= last_tile.top) & (box.right <= last_tile.right) &
          (box.bottom <= last_tile.bottom)) {
        entries.back().run.last = face;
        continue;
      }
      last_tile = {};
      const bool is_large = box.right - box.left > span && box.bottom - box.top > span;
      for (int row = box.top / span, left = box.left / span; row * span < box.bottom; ++row) {
        for (int column = left; column * span < box.right; ++column) {
          const Box tile{column * span, row * span, (column + 1) * span, (row + 1) * span};
          if (is_large && misses(triangle, box.within(tile), scan.view)) continue;
          const int64_t number = int64_t(row) * columns + column;
          add(number, face);
          last_tile = entries.back().tile == number ? tile : Box{};
        }
      }
    }
    return entries;
  }

  std::vector<int64_t> starts_;
  std::vector<Run> runs_;
};

// The least box that holds all the needed pixels of `pixels`. It is empty if there are none.
Box needed_part(const Box& pixels, const float* needed, int64_t width) {
  Box part{pixels.right, pixels.bottom, pixels.left, pixels.top};
  uint32_t columns[Canvas::side] = {};
  for (int y = pixels.top; y < pixels.bottom; ++y) {
    uint32_t row = 0;
    for (int x = 0; x < pixels.right - pixels.left; ++x) {
      const uint32_t is_needed = needed[y * width + pixels.left + x] != 0;
      row |= is_needed, columns[x] |= is_needed;
    }
    if (row) part.top = std::min(part.top, y), part.bottom = y + 1;
  }
  for (int x = pixels.left; x < pixels.right; ++x)
    if (columns[x - pixels.left]) part.left = std::min(part.left, x), part.right = x + 1;
  return part;
}

void draw_resized(const Surface& surface, Interpolant interpolant, const Shading& shading, const View& view,
                  const float* needed, const Target& target) {
  const int s = view.supersample, pixels = Canvas::side / s, span = pixels * s;
  const int columns = (target.width + pixels - 1) / pixels, rows = (target.height + pixels - 1) / pixels;
  const Scan scan{surface,
                  interpolant,
                  shading,
                  view,
                  target,
                  Axis(view.xs, target.width * s),
                  Axis(view.ys, target.height * s)};
  const TileRuns runs(scan, span, rows, columns);

  parallel_for(int64_t(rows) * columns, 2, [&](int64_t begin, int64_t end) {
    const auto canvas = std::make_unique<Canvas>();
    for (int64_t tile = begin; tile < end; ++tile) {
      const int top = int(tile / columns) * pixels, left = int(tile % columns) * pixels;
      Box box = Box{left, top, left + pixels, top + pixels}.within({0, 0, target.width, target.height});
      if (needed) box = needed_part(box, needed, target.width);
      if (box.is_empty()) continue;
      canvas->extent = {box.left * s, box.top * s, box.right * s, box.bottom * s};
      canvas->begin = runs.begin(tile), canvas->end = runs.begin(tile + 1);
      GPUMESH_DISPATCH(draw_tile)(scan, *canvas);
    }
  });
}

template <Interpolant interpolant>
void draw_warped(const Surface& surface, const Shading& shading, const View& view, const float* needed,
                 const Target& target) {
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
          if (needed && needed[int64_t{y} * target.width + x] == 0) continue;
          target.store(y, x,
                       resolve(s, [&](int row, int column) { return sample(x * s + column, y * s + row); }));
        }
      }
    }
  });
}

}  // namespace

void draw(const Surface& surface, Interpolant interpolant, const Shading& shading, const View& view,
          const float* needed, const Target& target) {
  if (view.geometry == Geometry::axes)
    return draw_resized(surface, interpolant, shading, view, needed, target);
  switch (interpolant) {
    case Interpolant::linear: return draw_warped<Interpolant::linear>(surface, shading, view, needed, target);
    case Interpolant::zienkiewicz:
      return draw_warped<Interpolant::zienkiewicz>(surface, shading, view, needed, target);
    case Interpolant::bezier:
    case Interpolant::coons:  // only their bumps differ
      return draw_warped<Interpolant::bezier>(surface, shading, view, needed, target);
    case Interpolant::hybrid: return draw_warped<Interpolant::hybrid>(surface, shading, view, needed, target);
  }
}

}  // namespace gpumesh::mesh
