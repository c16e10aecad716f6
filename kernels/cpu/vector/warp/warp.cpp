// A warp, tile by tile. A tile is halved until the source that it reads fits a patch.
//
//   where its points fall     footprint.h for a matrix, locate.h for any map and any border
//   the pixels about them     patch.h, or taps.h where the points lie far apart
//   the result                canvas.h, which calls the engines of sample.h
#include <cmath>
#include <optional>

#include "cpu/bands.h"
#include "cpu/vector/warp/canvas.h"
#include "cpu/vector/warp/spans.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

constexpr int narrowest = 16;                // tiles are cut at whole vectors of every instruction set
constexpr int most_located = 8192;           // points
constexpr int64_t patch_budget = 256 << 10;  // bytes, so that a patch stays in the second-level cache
constexpr int most_spots = 2 * longest_run, most_offsets = 8 * longest_run;  // placed at a time

struct Memory {
  Spots spots[most_spots / lanes];
  Point<Uints> blocks[block_side * longest_run / lanes];
  Ints offsets[most_offsets / lanes];
  uint32_t inside[most_offsets / lanes];
  Points points[most_located / lanes];
};

int vectors_across(Box tile) { return (tile.width() + lanes - 1) / lanes; }

// Calls visit(half) twice.
template <class Visit>
void halve(Box tile, bool prefers_across, Visit visit) {
  Box first = tile, second = tile;
  if (tile.width() > narrowest && (prefers_across || tile.height() == 1))
    first.right = second.left = tile.left + int(round_up(tile.width() / 2, narrowest));
  else
    first.bottom = second.top =
        tile.top + int(round_up(tile.height() / 2, tile.height() > block_side ? block_side : 1));
  visit(first), visit(second);
}

class Worker {
 public:
  explicit Worker(const WarpJob& job)
      : job_(job), is_nearest_(job.sampler.method == Method::nearest), patch_(job), canvas_(job, patch_) {}

  void operator()(int64_t image, Box tile) {
    image_ = image;
    draw(canvas_.start(image, tile));
    canvas_.finish();
  }

 private:
  void draw(Box tile) {
    const Footprint footprint(job_, image_, tile);
    const auto draw_half = [&](Box half) { draw(half); };
    if (footprint.kind == Footprint::Kind::outside) return fill(tile);
    if (footprint.kind == Footprint::Kind::whole) {
      const Point<double>* corners = footprint.corners;
      const Point<double> across{corners[1].x - corners[0].x, corners[1].y - corners[0].y},
          down{corners[2].x - corners[0].x, corners[2].y - corners[0].y};
      const double area = std::abs(across.x * down.y - across.y * down.x);
      if (!is_worth_a_patch(area, tile)) return draw_by_taps(tile);
      if (fits(footprint.cells, area)) return draw_by_matrix(tile, footprint);
      // Long rows cost less to start.
      const auto length = [](Point<double> side) { return std::abs(side.x) + std::abs(side.y); };
      if (!is_small(tile)) return halve(tile, length(across) > 1.5 * length(down), draw_half);
    }
    if (vectors_across(tile) * lanes * tile.height() > most_located)
      return halve(tile, tile.width() > 1.5 * tile.height(), draw_half);
    located_ = tile;
    for (int y = tile.top; y < tile.bottom; ++y)
      locate(job_, {image_, tile.left, y, tile.width()}, points(tile.left, y));
    draw_located(tile);
  }

  static bool is_small(Box tile) { return tile.width() <= 64 && tile.height() <= 8; }

  bool is_worth_a_patch(double area, Box tile) const {
    return is_nearest_ || area <= most_waste_ * tile.area();
  }

  // `area` is how many of the cells are read.
  bool fits(Box cells, double area) const {
    if (is_nearest_) return cells.width() <= widest && cells.height() <= widest && has_small_offsets(cells);
    const int planes = Patch::holds_bytes(job_) ? 1 : std::min(job_.source.channels, 4) + 1;
    return patch_.can_hold(cells) && area * planes * 4 <= patch_budget;
  }

  bool has_small_offsets(Box pixels) const {
    const Batch& source = job_.source;
    return pixels.width() * std::abs(source.pixel_stride) + pixels.height() * std::abs(source.row_stride) <=
           INT32_MAX;
  }

  void fill(Box tile) {
    for (int y = tile.top; y < tile.bottom; ++y) canvas_.fill(tile.left, y, tile.width());
  }

  GPUMESH_INLINE void prefetch_target(Box tile, int y) const {
    if (job_.supersample == 1 && y < tile.bottom)
      prefetch_target_(canvas_.pixel(0, y), tile.left, tile.right);
  }

  // Calls paint(first, count) for the part of a row from its first vector with a point inside to its last.
  template <class Paint>
  GPUMESH_INLINE static void paint_inside(Box tile, const uint32_t* inside, Paint paint) {
    int first = 0, end = vectors_across(tile);
    while (inside && first < end && !inside[first]) ++first;
    while (inside && first < end && !inside[end - 1]) --end;
    if (first < end) paint(first * lanes, std::min(end * lanes, tile.width()) - first * lanes);
  }

  // `inside` has a bit for each point, a word to a vector. Null means all of them.
  template <class Paint>
  GPUMESH_INLINE void draw_row(Box tile, int y, const uint32_t* inside, Paint paint) {
    prefetch_target(tile, y + 2);
    paint_inside(tile, inside, paint);
    if (inside) fill_outside(tile.left, y, tile.width(), inside);
  }

  void fill_outside(int left, int y, int count, const uint32_t* inside) {
    int start = -1;  // of the points outside that were seen last, if they go on
    const auto close = [&](int end) {
      if (start < count) canvas_.fill(left + start, y, std::min(end, count) - start);
      start = -1;
    };
    for (int x = 0; x < count; x += lanes, ++inside)
      for (uint32_t changes = (*inside ^ (*inside << 1 | (start < 0))) & ((1 << lanes) - 1); changes;
           changes &= changes - 1) {
        if (start < 0)
          start = x + __builtin_ctz(changes);
        else
          close(x + __builtin_ctz(changes));
      }
    if (start >= 0) close(count);
  }

  GPUMESH_INLINE void paint_row(Box tile, int y, const Spots* spots, const uint32_t* inside) {
    draw_row(tile, y, inside, [&](int first, int count) {
      canvas_.paint(tile.left + first, y, spots + first / lanes, count);
    });
  }

  // Returns copy_row(tile, y, offsets, inside), for offsets that count from the first of `pixels`.
  auto copier(Box pixels) {
    const Batch& source = job_.source;
    const bool may_overread = (pixels.right < source.width && source.pixel_stride > 0) ||
                              (pixels.bottom < source.height && source.row_stride > 0);
    return [this, copy = CopyEngine(job_, may_overread),
            origin = source.row(image_, pixels.top) + pixels.left * source.pixel_stride](
               Box tile, int y, const Ints* offsets, const uint32_t* inside) {
      draw_row(tile, y, inside, [&](int first, int count) {
        copy(origin, reinterpret_cast<const int32_t*>(offsets) + first, count,
             canvas_.pixel(tile.left + first, y));
      });
    };
  }

  // Calls place(top, rows) for as many rows as have `most` points, and draw(y, vector, inside) for each.
  template <class Place, class Draw>
  GPUMESH_INLINE static void in_batches(Box tile, int most, Place place, Draw draw) {
    const int vectors = vectors_across(tile), batch = most / lanes / vectors;
    for (int top = tile.top; top < tile.bottom; top += batch) {
      const int rows = std::min(batch, tile.bottom - top);
      const uint32_t* inside = place(top, rows);
      for (int row = 0; row < rows; ++row)
        draw(top + row, row * vectors, inside ? inside + row * vectors : nullptr);
    }
  }

  void draw_by_matrix(Box tile, const Footprint& footprint) {
    note_engine("warp_matrix");
    const Box cells = footprint.cells;
    const MatrixPlaces places(job_, image_, tile, footprint, patch_.origin_for(cells));
    // `edge` moves points out from between the corners.
    const Point<double>* corners =
        footprint.is_clear || job_.border != Border::edge ? footprint.corners : nullptr;
    if (is_nearest_) {
      prefetch_source(cells, corners);
      const int right = int(job_.source.pixel_stride), down = int(job_.source.row_stride);
      const auto copy_row = copier(cells);
      return in_batches(
          tile, most_offsets,
          [&](int top, int rows) {
            return places.place(top, rows, right, down, memory_.offsets, memory_.inside);
          },
          [&](int y, int vector, const uint32_t* inside) {
            copy_row(tile, y, memory_.offsets + vector, inside);
          });
    }
    patch_.stage(image_, cells, corners);
    if constexpr (GPUMESH_HAS_BLOCKS)
      if (canvas_.takes_blocks() && footprint.suits_blocks()) {
        note_engine("warp_blocks");
        const Point<int64_t> lead = footprint.lead_of_blocks();
        for (; tile.height() >= block_side; tile.top += block_side) draw_blocks(tile, places, lead);
      }
    in_batches(
        tile, most_spots,
        [&](int top, int rows) {
          return places.place(top, rows, patch_.first_pixel(), patch_.row_bytes(), memory_.spots,
                              memory_.inside);
        },
        [&](int y, int vector, const uint32_t* inside) {
          paint_row(tile, y, memory_.spots + vector, inside);
        });
  }

  // The tile's first four rows.
  GPUMESH_INLINE void draw_blocks(Box tile, const MatrixPlaces& places, Point<int64_t> lead) {
    const uint32_t* inside = places.place(tile.top, memory_.blocks, memory_.inside);
    uint32_t rows[block_side][longest_run / lanes], any_row[longest_run / lanes];
    for (int k = 0; inside && k < vectors_across(tile); ++k) {
      any_row[k] = 0;
      for (int row = 0; row < block_side; ++row)
        any_row[k] |= rows[row][k] = bits_of_row(inside + block_side * k, row);
    }
    for (int row = 0; row < block_side; ++row) prefetch_target(tile, tile.top + row);
    paint_inside(tile, inside ? any_row : nullptr, [&](int first, int count) {
      const Blocks blocks{memory_.blocks + first / block_side, patch_.first_pixel(), lead};
      canvas_.paint(tile.left + first, tile.top, blocks, count);
    });
    for (int row = 0; inside && row < block_side; ++row)
      fill_outside(tile.left, tile.top + row, tile.width(), rows[row]);
  }

  void prefetch_source(Box pixels, const Point<double>* corners) const {
    const Bands bands(corners, {pixels.left, pixels.top}, 0);
    const Prefetcher prefetch(job_.source);
    const int bottom = std::min(pixels.bottom, job_.source.height);
    for (int top = std::max(pixels.top, 0); top < bottom; top += lanes) {
      int begins[lanes], ends[lanes];
      bands.crop(top - pixels.top, std::max(-pixels.left, 0),
                 std::min(pixels.right, job_.source.width) - pixels.left, begins, ends);
      for (int k = 0; k < std::min(lanes, bottom - top); ++k)
        prefetch(job_.source.row(image_, top + k), pixels.left + begins[k], pixels.left + ends[k]);
    }
  }

  Points* points(int x, int y) const {
    return memory_.points + (y - located_.top) * vectors_across(located_) + (x - located_.left) / lanes;
  }

  // The cells of the points that are inside. Empty if there are none.
  Box cells_of(Box tile) const {
    Uints left = ~Uints{}, top = left;
    Ints right = Ints{} - 1, bottom = right;
    for (int y = tile.top; y < tile.bottom; ++y)
      for (const Points *some = points(tile.left, y), *end = some + vectors_across(tile); some < end;
           ++some) {
        const Ints column = some->x | ~some->inside, row = some->y | ~some->inside;
        left = lesser(Uints(column), left), top = lesser(Uints(row), top);
        right = greater(column, right), bottom = greater(row, bottom);
      }
    Box cells{INT32_MAX, INT32_MAX, 0, 0};
    for (int lane = 0; lane < lanes; ++lane)
      if (right[lane] >= 0)
        cells = {std::min(cells.left, int(left[lane])), std::min(cells.top, int(top[lane])),
                 std::max(cells.right, right[lane] + 1), std::max(cells.bottom, bottom[lane] + 1)};
    return cells;
  }

  // Calls put(k, points) for each vector of a row, and returns which are inside, or null if all are.
  template <class Put>
  GPUMESH_INLINE const uint32_t* read_row(Box tile, int y, Put put) const {
    const Points* some = points(tile.left, y);
    constexpr uint32_t all_lanes = (1 << lanes) - 1;
    uint32_t always = all_lanes, *inside = memory_.inside;
    for (int k = 0, vectors = vectors_across(tile); k < vectors; ++k) {
      always &= inside[k] = lane_bits(some[k].inside);
      put(k, some[k]);
    }
    return always == all_lanes ? nullptr : inside;
  }
  const uint32_t* read_row(Box tile, int y) const {
    return read_row(tile, y, [](int, const Points&) {});
  }

  void draw_located(Box tile) {
    const Box cells = cells_of(tile);
    if (cells.width() <= 0) return fill(tile);
    if (is_nearest_) return has_small_offsets(cells) ? copy_located(tile, cells) : copy_one_by_one(tile);
    if (is_worth_a_patch(cells.area(), tile) && fits(cells, cells.area())) return paint_located(tile, cells);
    if (!is_small(tile) && (is_worth_a_patch(cells.area(), tile) || is_mostly_dense(tile)))
      return halve(tile, tile.width() > (tile.height() > 8 ? 1.5 * tile.height() : 0),
                   [&](Box half) { draw_located(half); });
    for (int y = tile.top; y < tile.bottom; ++y) paint_by_taps(tile, y);
  }

  // Whether a tile whose cells are far apart may owe that to a seam or a few strays, which halving sets apart.
  bool is_mostly_dense(Box tile) const {
    if (tile.height() < 2) return false;
    const int y = tile.top + tile.height() / 2, vectors = vectors_across(tile);
    const Points *above = points(tile.left, y - 1), *below = points(tile.left, y);
    int near = 0;
    for (int k = 0; k < vectors; ++k) {
      const Floats dx = to_floats(below[k].x - above[k].x), dy = to_floats(below[k].y - above[k].y);
      near += __builtin_popcount(lane_bits(dx * dx + dy * dy <= float(most_waste_ / 2)));
    }
    return 4 * near > 3 * vectors * lanes;
  }

  void draw_by_taps(Box tile) {
    for (int y = tile.top; y < tile.bottom; ++y) {
      located_ = {tile.left, y, tile.right, y + 1};
      locate(job_, {image_, tile.left, y, tile.width()}, memory_.points);
      paint_by_taps(tile, y);
    }
  }

  void paint_by_taps(Box tile, int y) {
    if (!taps_) note_engine("warp_taps"), taps_.emplace(job_, patch_.before, Patch::holds_bytes(job_));
    draw_row(tile, y, read_row(tile, y), [&](int first, int count) {
      canvas_.paint(tile.left + first, y, *taps_, points(tile.left + first, y), count);
    });
  }

  void paint_located(Box tile, Box cells) {
    patch_.stage(image_, cells);
    const auto put = [origin = patch_.origin_for(cells), spots = memory_.spots, patch = patch_.first_pixel(),
                      row_bytes = patch_.row_bytes()](int k, const Points& some) {
      const auto place = [&](Ints cell, Ints fraction) {
        return Uints(cell & some.inside) << position_bits | Uints(fraction);
      };
      spots[k].set(place(some.x - origin.x, some.u), place(some.y - origin.y, some.v), patch, row_bytes);
    };
    for (int y = tile.top; y < tile.bottom; ++y) paint_row(tile, y, memory_.spots, read_row(tile, y, put));
  }

  void copy_located(Box tile, Box pixels) {
    const auto put = [=, offsets = memory_.offsets, right = int(job_.source.pixel_stride),
                      down = int(job_.source.row_stride)](int k, const Points& some) {
      offsets[k] =
          ((some.y - pixels.top) & some.inside) * down + ((some.x - pixels.left) & some.inside) * right;
    };
    const auto copy_row = copier(pixels);
    for (int y = tile.top; y < tile.bottom; ++y) copy_row(tile, y, memory_.offsets, read_row(tile, y, put));
  }

  // For pixels that lie gigabytes apart.
  void copy_one_by_one(Box tile) {
    const CopyEngine copy(job_, false);
    const int32_t no_offset = 0;
    for (int y = tile.top; y < tile.bottom; ++y)
      draw_row(tile, y, read_row(tile, y), [&](int first, int count) {
        for (int x = first; x < first + count; ++x) {
          const Points& some = *points(tile.left + x, y);
          const uint8_t* pixel =
              job_.source.row(image_, some.y[x % lanes]) + some.x[x % lanes] * job_.source.pixel_stride;
          copy(pixel, &no_offset, 1, canvas_.pixel(tile.left + x, y));
        }
      });
  }

  const WarpJob& job_;
  const bool is_nearest_;
  const Patch patch_;
  Canvas canvas_;
  const Prefetcher prefetch_target_{job_.target};
  std::optional<Taps> taps_;
  // Staged pixels for each point, at about which taps become the quicker.
  const double most_waste_ = job_.sampler.needs_mesh() ? 10 : 6;
  Memory& memory_ = thread_memory<Memory>();
  int64_t image_ = 0;
  Box located_{};  // the tile whose points are in memory
};

}  // namespace

void warp(const WarpJob& job) {
  if (Patch::holds_bytes(job)) note_engine("warp_bytes");
  const Batch& target = job.target;
  const Point<int> size = Canvas::tile_size(job);
  const int64_t across = (target.width + size.x - 1) / size.x, down = (target.height + size.y - 1) / size.y;
  const int64_t cost_of_image = 4 * target.row_samples() * target.height * job.supersample * job.supersample;
  const int64_t grain = samples_worth_a_thread * across * down / cost_of_image;
  parallel_for(target.count * down * across, grain, [&](int64_t begin, int64_t end) {
    Worker worker(job);
    for (int64_t index = begin; index < end; ++index) {
      const int left = int(index % across) * size.x, top = int(index / across % down) * size.y;
      worker(index / across / down,
             {left, top, std::min(left + size.x, target.width), std::min(top + size.y, target.height)});
    }
  });
}

}  // namespace gpumesh::GPUMESH_ISA
