#include "cpu/vector/warp/patch.h"

#include "cpu/vector/leans.h"
#include "cpu/vector/simd/in_blocks.h"
#include "cpu/vector/warp/spans.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

constexpr uint32_t sign_bit = 0x80000000;

// The last sixteen rows of something, with room for vectors that start within them.
template <class Item>
struct Ring {
  alignas(64) Item rows[16][64 + widest + 128];

  Item* operator[](int y) { return rows[y & 15] + 64; }
};

struct Memory {
  // A block's window may reach a little past the planes.
  static constexpr int spare = window_side * usual_layout.row_pitch();
  alignas(64) uint32_t words[spare + 5 * usual_layout.plane_pitch() + spare];
  Ring<float> values_light;
  Ring<uint16_t> colour_light;
  Ring<uint8_t> grey_light, cell_leans, block_leans;
  alignas(64) uint8_t edge_pixels[4][widest + 128], no_cells[widest + 128], some_cells[widest + 128];
};

// Pixels to put in a patch, whose own pixel (0, 0) is pixel `origin` of the image.
struct Cutout {
  const Batch& images;
  int64_t image;
  const Diagonals& known;
  bool repeats;
  Point<int> origin;
  int first_row, end_row;    // of the patch
  const int *begins, *ends;  // the columns of the patch to fill, in each of its rows

  // Calls visit(x, column, count) for each run of the image's columns under a row of a patch that repeats.
  template <class Visit>
  GPUMESH_INLINE void for_each_repeat(int begin, int end, Visit visit) const {
    for (int x = begin, count; x < end; x += count) {
      const int column = stand_in(origin.x + x, images.width, true);
      visit(x, column, count = std::min(int(round_up(end - x, lanes)), images.width - column));
    }
  }
};

// What the formats share. Each has load(y, row, begin, end), which stages a row and finds light(y), and
// mark(y, x, falling), which takes the diagonals of `vector_bytes` cells.
struct Format {
  const Cutout& cutout;
  const Sampler& sampler;
  Memory& memory;
  uint32_t* words;
  Layout layout;

  // Calls put(offset, signs) for each vector of cells, with their diagonals in its sign bits.
  template <class Put>
  static GPUMESH_INLINE void spread(Bytes falling, Put put) {
    const uint64_t bits = lane_bits(Vector<int8_t>(falling));
    for (int x = 0; x < vector_bytes; x += lanes)
      put(x, (Uints{} + uint32_t(bits >> x / 32 * 32)) << (31 - x % 32 - counting<Uints>()));
  }

  GPUMESH_INLINE void mark(int y, int64_t x, Bytes falling) const {
    uint32_t* signs = words - layout.plane_pitch() + y * layout.row_pitch() + x;
    spread(falling, [=](int offset, Uints some) { store(signs + offset, some); });
  }
};

struct ValueFormat : Format {
  bool needs_light =
      sampler.needs_mesh() && !cutout.known.data && (cutout.images.channels > 2 || sampler.opaque);

  Planes planes(int y, int x) const {
    return {reinterpret_cast<float*>(words) + y * layout.row_pitch() + x, layout.plane_pitch()};
  }
  const float* light(int y) const { return needs_light ? memory.values_light[y] : planes(y, 0).data; }

  GPUMESH_INLINE void load(int y, const uint8_t* row, int begin, int end) const {
    const Batch& images = cutout.images;
    if (cutout.repeats)
      cutout.for_each_repeat(begin, end, [&](int x, int column, int count) {
        load_planes(images, row + column * images.pixel_stride, count, sampler.opaque, planes(y, x));
      });
    else
      load_and_extend(y, row, begin, end);
    if (needs_light)
      light_of_planes(planes(y, begin), images.channels, end - begin, sampler,
                      memory.values_light[y] + begin);
  }

  GPUMESH_INLINE void load_and_extend(int y, const uint8_t* row, int begin, int end) const {
    const Batch& images = cutout.images;
    const int left_edge = -cutout.origin.x, right_edge = left_edge + images.width;
    // One pixel at least, to stand in for those beyond.
    const int first = std::clamp(begin, left_edge, right_edge - 1);
    const int count = std::min(int(round_up(std::max(end - first, 1), lanes)), right_edge - first);
    load_planes(images, row + (first - left_edge) * images.pixel_stride, count, sampler.opaque,
                planes(y, first));
    if (begin < left_edge || end > right_edge)
      for (int c = 0; c < images.channels; ++c) {
        float* plane = planes(y, 0)[c];
        for (int x = std::max(begin, left_edge - 2); x < left_edge; ++x) plane[x] = plane[left_edge];
        for (int x = right_edge; x < end; ++x) plane[x] = plane[right_edge - 1];
      }
  }
};

struct ByteFormat : Format {
  bool is_planar = cutout.images.is_planar();
  bool is_dense = is_planar || cutout.images.is_interleaved();

  struct Pixels {
    const uint8_t* first;
    int64_t plane_pitch;
  };

  // From `begin` on, interleaved unless `is_planar`, where whole vectors may be read past `end`.
  // Unless it repeats, pixels beyond the image are arbitrary: they have no weight, and their cells abstain.
  GPUMESH_INLINE Pixels readable(const uint8_t* row, int begin, int end) const {
    const Batch& images = cutout.images;
    const int left = cutout.origin.x + begin, right = cutout.origin.x + end;
    if (is_dense && left >= 0 && right + vector_bytes <= images.width)
      return {row + left * images.pixel_stride, images.channel_stride};
    const int first = std::max(left, 0), count = std::min(right, images.width) - first;
    const int64_t pitch = is_planar ? sizeof memory.edge_pixels[0] : 0;
    uint8_t* copy = reinterpret_cast<uint8_t*>(&memory.edge_pixels);
    const auto copy_run = [&](int x, int column, int count) {
      copy_bytes(images, row + column * images.pixel_stride, count,
                 copy + (x - begin) * (pitch ? 1 : images.channels), pitch);
    };
    if (cutout.repeats)
      cutout.for_each_repeat(begin, end, copy_run);
    else if (count > 0)
      copy_run(first - cutout.origin.x, first, count);
    return {copy, pitch};
  }
};

// Zipping works within blocks of 16 bytes. Four pixels at a time are dealt out to those blocks beforehand.
constexpr int dealt(int lane) { return lane % 4 * (lanes / 4) + lane / 4; }

struct GreyFormat : ByteFormat {
  const uint8_t* light(int y) const { return memory.grey_light[y]; }

  GPUMESH_INLINE void load(int y, const uint8_t* row, int begin, int end) const {
    const uint8_t* from = readable(row, begin, end).first;
    uint8_t* to = memory.grey_light[y] + begin;
    for (int64_t x = 0; x < end - begin; x += vector_bytes) store(to + x, GPUMESH_ISA::load<Bytes>(from + x));
  }

  GPUMESH_INLINE void mark(int y, int64_t x, Bytes falling) const {
    const auto deal = [](Bytes bytes) { return Bytes(pick<dealt>(Ints(bytes))); };
    const Bytes own = deal(GPUMESH_ISA::load<Bytes>(light(y) + x)),
                below = deal(GPUMESH_ISA::load<Bytes>(light(y + 1) + x));
    const Bytes flags = deal(falling);
    const auto put = [to = words + y * usual_layout.row_pitch() + x](int half, Bytes low, Bytes high) {
      store(to + 2 * half * lanes, zip_in_blocks<0>(Shorts(low), Shorts(high)));
      store(to + (2 * half + 1) * lanes, zip_in_blocks<1>(Shorts(low), Shorts(high)));
    };
    put(0, zip_in_blocks<0>(own, Bytes{}), zip_in_blocks<0>(below, flags));
    put(1, zip_in_blocks<1>(own, Bytes{}), zip_in_blocks<1>(below, flags));
  }
};

struct ColourFormat : ByteFormat {
  const uint16_t* light(int y) const { return memory.colour_light[y]; }

  template <int channels, class Read>
  GPUMESH_INLINE void load_with(int y, int begin, int end, Read read) const {
    uint32_t* to = words + y * usual_layout.row_pitch() + begin;
    uint16_t* light = memory.colour_light[y] + begin;
    const bool bgr = sampler.bgr;
    for (int64_t x = 0; x < end - begin; x += short_lanes) {
      const Ints first = read(x), second = read(x + lanes);
      store(to + x, first), store(to + x + lanes, second);
      store(light + x, narrow(light_of_pixels<channels>(first, bgr), light_of_pixels<channels>(second, bgr)));
    }
  }

  GPUMESH_INLINE void load(int y, const uint8_t* row, int begin, int end) const {
    const Pixels pixels = readable(row, begin, end);
    with_channels(cutout.images.channels, [&](auto count) {
      constexpr int channels = count;
      if constexpr (channels > 1) {
        if (!is_planar)
          return load_with<channels>(y, begin, end, [=](int64_t x) {
            return load_byte_pixels<channels>(pixels.first + x * channels);
          });
        load_with<channels>(y, begin, end, [=](int64_t x) {
          Uints mixed{};
          for (int c = 0; c < channels; ++c)
            mixed |= Uints(widen(pixels.first + c * pixels.plane_pitch + x)) << 8 * c;
          return Ints(mixed);
        });
      }
    });
  }

  bool has_spare_byte = cutout.images.channels < 4;

  GPUMESH_INLINE void mark(int y, int64_t x, Bytes falling) const {
    if (!has_spare_byte) return Format::mark(y, x, falling);
    spread(falling, [pixels = words + y * usual_layout.row_pitch() + x](int offset, Uints signs) {
      store(pixels + offset, (GPUMESH_ISA::load<Uints>(pixels + offset) & ~sign_bit) | (signs & sign_bit));
    });
  }
};

constexpr int byte_of_bit(int byte) { return byte / 16 * 16 + byte / 8; }

// A mask of the `vector_bytes` cells from `first` on, which may lie outside the row.
GPUMESH_INLINE Bytes known_falling(const uint32_t* row, int words, int first) {
  const auto word = [=](int k) {
    return uint64_t(unsigned((first >> 5) + k) < unsigned(words) ? row[(first >> 5) + k] : 0);
  };
  const uint64_t bits = (word(0) | word(1) << 32) >> (first & 31) | word(2) << 32 << (32 - (first & 31));
  return Bytes((pick<byte_of_bit>(Bytes(Longs{} + bits)) & Bytes(Longs{} + 0x8040201008040201)) != 0);
}

// The diagonals of `vector_bytes` cells, from the leans about them.
GPUMESH_INLINE Bytes falling_by(Rule rule, Memory& memory, int y, int64_t x) {
  const uint8_t* own = memory.cell_leans[y] + x;
  switch (rule) {
    case Rule::basic: return falling_by_basic(own);
    case Rule::vote: return falling_by_vote(memory.cell_leans[y - 1] + x, own, memory.cell_leans[y + 1] + x);
    case Rule::overlap:
      return falling_by_overlap(own, memory.block_leans[y] + x, memory.block_leans[y + 1] + x);
  }
  refuse("no kernel knows this rule");
}

// A few rows go through each step in turn: that keeps them in the cache, and the loops simple.
template <class AnyFormat>
GPUMESH_FLATTEN GPUMESH_ONE_COPY void stage_rows(const AnyFormat format, int before) {
  constexpr int strip = 8, rows_ahead = 4;
  const Cutout cutout = format.cutout;
  const Batch& images = cutout.images;
  Memory& memory = format.memory;
  const Rule rule = format.sampler.rule;
  const bool needs_mesh = format.sampler.needs_mesh(), finds_mesh = needs_mesh && !cutout.known.data;
  const int first = cutout.first_row, end = cutout.end_row, last_source_row = images.height - 1;
  const auto source_y = [&](int y) { return stand_in(cutout.origin.y + y, images.height, cutout.repeats); };
  const uint8_t* cells[usual_layout.rows];
  for (int y = first; y < end; ++y) {
    const bool exists = cutout.repeats || unsigned(cutout.origin.y + y) < unsigned(last_source_row);
    cells[y] = exists ? memory.some_cells : memory.no_cells;
  }
  // Calls start(y) for each row, and what it returns for each vector of cells.
  const auto for_each = [&](int top, int bottom, auto start) {
    for (int y = top; y < bottom; ++y) {
      const auto step = start(y);
      for (int64_t x = cutout.begins[y], stop = cutout.ends[y]; x < stop; x += vector_bytes) step(x);
    }
  };
  const auto find_leans = [&](int top, int bottom) {
    for_each(top, bottom, [&](int y) {
      return [own = format.light(y), below = format.light(y + 1), exist = cells[y],
              leans = memory.cell_leans[y]](int64_t x) {
        store(leans + x, leans_of(own + x, below + x, 1) & load<Bytes>(exist + x));
      };
    });
    if (rule != Rule::overlap) return;
    for_each(std::max(top, first + 1), bottom, [&](int y) {
      return [&, y](int64_t x) {
        const Bytes exist = load<Bytes>(cells[y - 1] + x) & load<Bytes>(cells[y] + x + 1);
        store(memory.block_leans[y] + x,
              leans_of(format.light(y - 1) + x, format.light(y + 1) + x, 2) & exist);
      };
    });
  };
  const auto mark_diagonals = [&](int top, int bottom) {
    if (finds_mesh && rule == Rule::vote)
      return for_each(top, bottom, [&](int y) {
        return [&, y, above = memory.cell_leans[y - 1], own = memory.cell_leans[y],
                below = memory.cell_leans[y + 1], exist = cells[y]](int64_t x) {
          format.mark(y, x, falling_by_vote(above + x, own + x, below + x) & load<Bytes>(exist + x));
        };
      });
    for_each(top, bottom, [&](int y) {
      return [&, y](int64_t x) {
        const Bytes falling = finds_mesh ? falling_by(rule, memory, y, x)
                                         : known_falling(cutout.known.row(cutout.image, source_y(y)),
                                                         cutout.known.words, cutout.origin.x + int(x));
        format.mark(y, x, falling & load<Bytes>(cells[y] + x));
      };
    });
  };

  const uint8_t* const pixels = images.row(cutout.image, 0);
  const int64_t row_stride = images.row_stride;
  const Prefetcher prefetch(images);
  for (int top = first, leaned = first, marked = first + before; top < end; top += strip) {
    const int bottom = std::min(top + strip, end);
    for (int y = top; y < bottom; ++y) {
      if (const int next = y + rows_ahead; next < end)
        prefetch(pixels + source_y(next) * row_stride, cutout.origin.x + cutout.begins[next],
                 cutout.origin.x + cutout.ends[next]);
      if (cutout.begins[y] < cutout.ends[y])
        format.load(y, pixels + source_y(y) * row_stride, cutout.begins[y], cutout.ends[y]);
    }
    if (finds_mesh) find_leans(std::exchange(leaned, bottom - 1), bottom - 1);
    if (const int ready = bottom - 1 - before; needs_mesh && marked < ready)
      mark_diagonals(std::exchange(marked, ready), ready);
  }
}

Layout layout_for(int channels) {
  return channels <= 4 ? usual_layout : channels <= 16 ? Layout{96, 96} : Layout{64, 32};
}

int pixels_before(Method method) {
  switch (method) {
    case Method::nearest:
    case Method::bilinear: return 0;
    case Method::bicubic:
    case Method::ddt: return 1;
    case Method::ddt_cubic: return 2;
  }
  refuse("no kernel knows this method");
}

}  // namespace

Patch::Patch(const WarpJob& job)
    : layout(layout_for(job.source.channels)),
      before(pixels_before(job.sampler.method)),
      taps(2 * before + 2),
      job_(job),
      many_planes_(job.source.channels > 4 ? (job.source.channels + 1) * layout.plane_pitch() : 0),
      words_((many_planes_.data() ? many_planes_.data() : thread_memory<Memory>().words + Memory::spare) +
             layout.plane_pitch()) {}

bool Patch::holds_bytes(const WarpJob& job) {
  return job.sampler.method == Method::ddt && job.supersample == 1 &&
         ByteRows::can_hold(job.source, job.sampler.opaque) &&
         (job.target.is_interleaved() || job.target.is_planar());
}

void Patch::stage(int64_t image, Box cells, const Point<double>* corners) const {
  const Batch& source = job_.source;
  const Point<int> origin = origin_for(cells);
  // Unless it repeats, points lie in the source's own cells alone.
  const bool repeats = job_.repeats();
  const Box own = repeats ? cells : Box{0, 0, source.width, source.height};
  const Box pixels{std::max(cells.left, own.left) - cells.left, std::max(cells.top, own.top) - cells.top,
                   std::min(cells.right, own.right) - cells.left + taps - 1,
                   std::min(cells.bottom, own.bottom) - cells.top + taps - 1};
  int begins[usual_layout.rows + lanes], ends[usual_layout.rows + lanes];
  const Bands bands(corners, origin, before);
  for (int y = pixels.top; y < pixels.bottom; y += lanes)
    bands.crop(y, pixels.left, pixels.right, begins + y, ends + y);
  const Cutout cutout{source,     image,         job_.diagonals, repeats, origin,
                      pixels.top, pixels.bottom, begins,         ends};

  Memory& memory = thread_memory<Memory>();
  const auto column = [&](int x) { return std::clamp(x - origin.x, 0, widest); };
  std::memset(memory.some_cells, repeats ? 255 : 0, widest);
  std::memset(memory.some_cells + column(0), 255, column(source.width - 1) - column(0));
  const Format format{cutout, job_.sampler, memory, words_, layout};
  if (!holds_bytes(job_)) return stage_rows(ValueFormat{format}, before);
  if (cutout.images.channels == 1) return stage_rows(GreyFormat{{format}}, before);
  stage_rows(ColourFormat{{format}}, before);
}

}  // namespace gpumesh::GPUMESH_ISA
