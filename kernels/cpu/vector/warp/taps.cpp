// The light of the 4 × 4 pixels about each point goes to an array of [row][column][point]. The code that finds
// the leans along a row of an image then finds them along the points.
#include "cpu/vector/warp/taps.h"

#include "cpu/vector/leans.h"
#include "cpu/vector/simd/in_blocks.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

constexpr uint8_t zero_byte = 128;  // in a shuffle

// From a word for each lane, or two for a double.
template <class Sample>
GPUMESH_INLINE Floats values_in(const Ints* first, const Ints* second, int shift) {
  if constexpr (sizeof(Sample) == 8) {
    const Ints doubles[] = {pick<order::zip_low>(*first, *second), pick<order::zip_high>(*first, *second)};
    return load_values(reinterpret_cast<const double*>(doubles));
  } else {
    return to_values<Sample>(Ints(Uints(*first) >> (Uints{} + shift)));
  }
}

}  // namespace

Taps::Taps(const WarpJob& job, int before, bool prefers_bytes)
    : job_(job),
      finds_mesh_(job.sampler.needs_mesh() && !job.diagonals.data),
      squares_(job, job.sampler.method == Method::ddt && !finds_mesh_ && !prefers_bytes ? 0 : before,
               prefers_bytes),
      holds_bytes_(prefers_bytes && squares_.chunks() * squares_.words() <= 4),
      values_(holds_bytes_ ? 0 : (job.source.channels + 1) * planes().pitch) {
  if (!holds_bytes_) return;
  // Chunks of one word are laid side by side.
  uint8_t at[4][4];
  std::memset(at, zero_byte, sizeof at);
  for (const Squares::Sample& sample : squares_)
    at[sample.column][sample.channel] = uint8_t(4 * sample.chunk + sample.byte);
  uint8_t light[16], corners[16];
  const bool is_grey = job.source.channels == 1 && squares_.chunks() * squares_.words() == 1;
  const int red = job.sampler.bgr ? 2 : 0, channels[] = {red, 1, 2 - red, 1};
  for (int k = 0; k < 16; ++k) {
    const int word = k / 4, byte = k % 4;
    if (is_grey)
      light[k] = uint8_t(4 * byte + at[word][0]), corners[k] = byte ? zero_byte : 4 * word + at[1][0];
    else
      light[k] = at[word][job.source.channels > 2 ? channels[byte] : 0], corners[k] = at[1 + word % 2][byte];
  }
  to_light_ = to_every_block(light), to_corners_ = to_every_block(corners);
}

GPUMESH_INLINE Ints Taps::has_cell(int k, int right, int down) const {
  if (job_.repeats()) return Ints{} - 1;
  return (Uints(points_[k].x + right) < unsigned(job_.source.width - 1)) &
         (Uints(points_[k].y + down) < unsigned(job_.source.height - 1));
}

// spread(bytes, k) gives each lane of vector k its byte, on top of anything. Cells beyond the source have two
// equal sides, so they tie and abstain.
template <class Light, class Spread>
GPUMESH_INLINE void Taps::choose_diagonals(const Light* light, Spread spread) {
  const Rule rule = job_.sampler.rule;
  // The cell itself, and then the other eight or the blocks on its corners.
  constexpr uint8_t cells[] = {5, 0, 1, 2, 4, 6, 8, 9, 10}, blocks[] = {5, 0, 1, 4, 5};
  const int count = rule == Rule::vote ? 9 : rule == Rule::overlap ? 5 : 1;
  Bytes leans[9], sum{};
#pragma GCC unroll 1
  for (int index = 0; index < count; ++index) {
    const bool is_block = index && rule == Rule::overlap;
    const int span = is_block ? 2 * batch : batch;
    const Light* top = light + (is_block ? blocks : cells)[index] * batch;
    sum += leans[index] = leans_of(top, top + 4 * span, span);
  }
  Bytes falling{};
  switch (rule) {
    case Rule::basic: falling = Bytes(falls_by_basic(leans[0])); break;
    case Rule::vote: falling = Bytes(falls_by_vote(leans[0], sum)); break;
    case Rule::overlap:
#pragma GCC unroll 1
      for (int k = 0; k < count_; ++k) {
        Ints own[5];
#pragma GCC unroll 1
        for (int index = 0; index < 5; ++index) {
          const int x = (index - 1) & 1, y = (index - 1) >> 1;
          own[index] = Ints(Uints(spread(leans[index], k)) >> 24);
          if (index) own[index] &= has_cell(k, x - 1, y - 1) & has_cell(k, x, y);
        }
        signs[k] = falls_by_overlap(own[0], own[1], own[2], own[3], own[4]);
      }
      return;
  }
  for (int k = 0; k < vectors; ++k) signs[k] = spread(falling, k);
}

// A lane loads a row as one word. In each block of sixteen bytes, with points a to d of vector k:
//
//   a0 a1 a2 a3 b0 ... d3    ->    a0 b0 c0 d0 a1 ... d3    ->    for column x, word k is ax bx cx dx
GPUMESH_FLATTEN void Taps::read_grey(const View* views) {
  alignas(vector_bytes) uint8_t light[4][4][batch];
  const Bytes to_left = to_corners_, to_right = to_left + Bytes(Ints{} + uint8_t(job_.source.pixel_stride));
#pragma GCC unroll 1
  for (int y = !finds_mesh_; y < 3 + finds_mesh_; ++y) {
    Floats grouped[vectors];
    for (int k = 0; k < vectors; ++k) {
      const Bytes row = Bytes(gather(views[k].base(y, 0), views[k].offsets));
      if (y == 1 || y == 2)
        corners[k][y - 1] = {Ints(shuffle_bytes(row, to_left)), Ints(shuffle_bytes(row, to_right))};
      grouped[k] = Floats(shuffle_bytes(row, to_light_));
    }
    transpose<4>(grouped, reinterpret_cast<Ints*>(light[y]));
  }
  if (finds_mesh_)
    choose_diagonals(light[0][0], [](Bytes bytes, int k) {
      return Ints(shuffle_bytes(bytes, Bytes((counting() % 4 + 4 * k) << 24)));
    });
}

// A block of sixteen bytes holds a point's row. Green's weight does not fit a signed byte, so it counts twice:
//
//   r g b r g b r g b r g b    ->    r g b g, four times    ->    four lights
//
// The lights of two vectors of points share the lanes, in their low halves and their high ones.
template <bool is_planar>
GPUMESH_FLATTEN void Taps::read_colour(const View* views, int count) {
  constexpr int first_green = 128 - red_weight;
  const Bytes weights = Bytes(
      Ints{} + (red_weight | first_green << 8 | blue_weight << 16 | (green_weight - first_green) << 24));
  const Bytes to_light = to_light_, to_corners = to_corners_;
  const int chunks = squares_.chunks();
  alignas(vector_bytes) uint16_t light[4][4][batch];
  if (count <= 2) std::memset(light, 0, sizeof light);
  for (int pair = 0; 2 * pair < count; ++pair)
#pragma GCC unroll 1
    for (int y = !finds_mesh_; y < 3 + finds_mesh_; ++y) {
      Ints lights[4] = {};
#pragma GCC unroll 2
      for (int half = 0; half < 2; ++half) {
        const View& view = views[2 * pair + half];
        Ints rows[4];
        if constexpr (is_planar) {
          Floats planes[4] = {};
          for (int c = 0; c < chunks; ++c) planes[c] = Floats(gather(view.base(y, c), view.offsets));
          transpose<4>(planes, rows);
        } else {
          for (int k = 0; k < 4; ++k) rows[k] = Ints(load_blocks<4>(view.base(y, 0), view.offsets, k));
        }
        if (y == 1 || y == 2) {
          Floats sides[4];
          Ints words[2];
          for (int k = 0; k < 4; ++k) sides[k] = Floats(shuffle_bytes(Bytes(rows[k]), to_corners));
          transpose<2>(sides, words);
          corners[2 * pair + half][y - 1] = {words[0], words[1]};
        }
        for (int k = 0; k < 4; ++k) {
          const Shorts sums = multiply_pairs(shuffle_bytes(Bytes(rows[k]), to_light), weights);
          lights[k] |= Ints(Uints(multiply_pairs(sums, Shorts{} + 1)) << 16 * half);
        }
      }
      const Floats blocks[] = {Floats(lights[0]), Floats(lights[1]), Floats(lights[2]), Floats(lights[3])};
      Ints columns[4];
      transpose<4>(blocks, columns);
      for (int x = 0; x < 4; ++x) store(light[y][x] + pair * short_lanes, columns[x]);
    }
  if (finds_mesh_)
    choose_diagonals(light[0][0], [](Bytes bytes, int k) {
      return Ints(Uints(widen(reinterpret_cast<const uint16_t*>(&bytes) + k / 2 * lanes))
                  << (k % 2 ? 16 : 24));
    });
}

void Taps::read_values(const View* views, int count) {
  const Batch& source = job_.source;
  const Planes planes = this->planes();
  const int side = squares_.side, words = squares_.words();
  const int64_t down = this->down();
  const bool is_float = source.type == SampleType::float32;
  Ints raw[Squares::most_side][4][vectors];
  if (count < vectors) std::memset(raw, 0, side * sizeof raw[0]);
  for (const Squares::Sample *first = squares_.begin(), *end = first; first < squares_.end(); first = end) {
    // Where each word of the chunk goes, and how far apart its rows. Floats need no converting.
    Ints* to[4];
    int64_t pitches[4];
    for (int word = 0; word < 4; ++word) to[word] = raw[0][word], pitches[word] = 4 * vectors;
    for (; end < squares_.end() && end->chunk == first->chunk; ++end)
      if (is_float) {
        to[end->byte / 4] = reinterpret_cast<Ints*>(planes[end->channel] + end->column * batch);
        pitches[end->byte / 4] = down / lanes;
      }
    const auto gather_all = [&](auto width) {
      for (int y = 0; y < side; ++y)
        for (int k = 0; k < count; ++k) {
          Ints some[width];
          gather<width>(views[k].base(y, first->chunk), views[k].offsets, some);
          for (int word = 0; word < width; ++word) store(to[word] + y * pitches[word] + k, some[word]);
        }
    };
    with_size<4, 2, 1>(words, gather_all);
    if (is_float) continue;
    with_sample_type(source.type, [&](auto sample) {
      for (const Squares::Sample* each = first; each < end; ++each) {
        float* values = planes[each->channel] + each->column * batch;
        const int word = each->byte / 4, shift = each->byte % 4 * 8;
        for (int y = 0; y < side; ++y, values += down)
          for (int k = 0; k < vectors; ++k)
            store(values + k * lanes,
                  values_in<decltype(sample)>(&raw[y][word][k], &raw[y][word | 1][k], shift));
      }
    });
  }
  premultiply(planes, source.channels, int(planes.pitch), job_.sampler.opaque);
  if (!finds_mesh_) return;
  float* light = planes[0];
  if (source.channels > 2 || job_.sampler.opaque || side > 4) {
    light = planes[source.channels];
    for (int y = 0, skipped = squares_.before - 1; y < 4; ++y)
      light_of_planes({planes.data + (y + skipped) * down + skipped * batch, planes.pitch}, source.channels,
                      4 * batch, job_.sampler, light + y * 4 * batch);
  }
  choose_diagonals(light, [](Bytes bytes, int k) {
    return Ints(Uints(widen(reinterpret_cast<const uint8_t*>(&bytes) + k * lanes)) << 24);
  });
}

void Taps::read(int64_t image, const Points* points, int count) {
  points_ = points, count_ = count = (count + lanes - 1) / lanes;
  View views[vectors];
  squares_.find(image, points, count, views);
  for (int k = count; k < vectors; ++k) views[k] = views[0];
  if (!holds_bytes_)
    read_values(views, count);
  else if (squares_.words() > 1)
    read_colour<false>(views, count);
  else if (job_.source.channels == 1 && squares_.chunks() == 1)
    read_grey(views);
  else
    read_colour<true>(views, count);

  for (int k = 0; job_.sampler.needs_mesh() && k < count; ++k) {
    if (!finds_mesh_) {
      const Diagonals known = job_.diagonals;
      const uint32_t* bits = known.row(image, 0);
      const LaneOffsets rows = in_memory(points[k].y), columns = in_memory(points[k].x >> 5);
      uint32_t words[lanes];
      for (int lane = 0; lane < lanes; ++lane)
        words[lane] = bits[int64_t(rows.of[lane]) * known.words + columns.of[lane]];
      signs[k] = Ints(load<Uints>(words) << Uints(~points[k].x & 31));
    }
    signs[k] &= has_cell(k, 0, 0);
  }
}

}  // namespace gpumesh::GPUMESH_ISA
