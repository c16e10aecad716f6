#include "cpu/vector/warp/mosaic.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

constexpr int chunk = 16;  // bytes copied at once
constexpr int most_rows = 24;

}  // namespace

Mosaic::Mosaic(const WarpJob& job, const Patch& patch)
    : job_(job),
      patch_(patch),
      pieces_across_(std::min(patch.layout.columns / patch.taps, most_points)),
      planes_(job.source.is_interleaved() ? 1 : job.source.channels),
      image_(job.source) {
  image_.count = 1;
  image_.height = (most_points + pieces_across_ - 1) / pieces_across_ * patch.taps;
  // With room for chunks that overshoot, and for the vectors of whoever reads it.
  image_.width = pieces_across_ * patch.taps + 2 * vector_bytes;
  image_.pixel_stride = int64_t(image_.channels / planes_) * image_.sample_size;
  image_.row_stride = image_.width * image_.pixel_stride;
  image_.channel_stride = planes_ > 1 ? image_.height * image_.row_stride : image_.sample_size;
  pixels_ = Scratch<uint8_t>(planes_ * image_.height * image_.row_stride);
  image_.data = pixels_.data();
  cells_ = Scratch<uint8_t>((image_.height + 1) * widest);
  const int words = Diagonals::words_for(image_.width);
  bits_ = Scratch<uint32_t>(job.diagonals.data ? image_.height * words : 0);
  known_ = {bits_.data(), image_.height, words};
}

// Beyond the source the nearest pixel stands in, and cells do not exist.
GPUMESH_ONE_COPY void Mosaic::copy_with_care(int64_t image, Point<int> from, Point<int> to) {
  const Batch& source = job_.source;
  const int taps = patch_.taps;
  for (int y = 0; y < taps; ++y) {
    const uint8_t* row = source.row(image, std::clamp(from.y + y, 0, source.height - 1));
    for (int x = 0; x < taps; ++x) {
      const uint8_t* pixel = row + std::clamp(from.x + x, 0, source.width - 1) * source.pixel_stride;
      uint8_t* copy = image_.row(0, to.y + y) + (to.x + x) * image_.pixel_stride;
      for (int plane = 0; plane < planes_; ++plane)
        std::memcpy(copy + plane * image_.channel_stride, pixel + plane * source.channel_stride,
                    image_.pixel_stride);
      if (unsigned(from.x + x) >= unsigned(source.width - 1) ||
          unsigned(from.y + y) >= unsigned(source.height - 1))
        cells_[(to.y + y) * widest + to.x + x] = 0;
    }
  }
}

void Mosaic::stage(int64_t image, const Points* points, int count, Spots* spots) {
  const Batch& source = job_.source;
  const int taps = patch_.taps, before = patch_.before, across = pieces_across_;
  const int rows = (count + across - 1) / across * taps;
  const int64_t item = image_.pixel_stride, bytes = taps * item, from_pitch = source.row_stride,
                to_pitch = image_.row_stride;
  std::memset(cells_.data(), 255, rows * widest);
  if (known_.data) std::fill_n(known_.data, rows * known_.words, 0);

  // First the addresses alone: in the short loop that then copies, many waits for memory overlap.
  struct Piece {
    const uint8_t* from;
    uint8_t* to;
  } pieces[most_points], *last_piece = pieces;
  struct {
    Point<int> from, to;
  } edge_pieces[most_points];
  int edge_count = 0;
  alignas(vector_bytes) uint32_t columns[most_points] = {}, lines[most_points] = {};
  const uint8_t* const first_pixel = source.row(image, 0);
  const unsigned clear_columns =
      source.pixel_stride == item ? std::max(source.width - taps - int(chunk / item) - 1, 0) : 0;
  const unsigned clear_rows = std::max(source.height - taps, 0);
  Point<int> to{0, 0};
  for (unsigned index = 0; index < unsigned(count); ++index, to.x += taps) {
    if (to.x == across * taps) to = {0, to.y + taps};
    const Points& some = points[index / lanes];
    const auto own = [&](const Ints& vector) {
      return load<int32_t>(reinterpret_cast<const int32_t*>(&vector) + index % lanes);
    };
    if (!own(some.inside)) continue;
    const int x = own(some.x), y = own(some.y), column = columns[index] = to.x + before,
              line = lines[index] = to.y + before;
    if (known_.data)
      known_.row(0, line)[column / 32] |= (job_.diagonals.row(image, y)[x / 32] >> x % 32 & 1) << column % 32;
    const Point<int> from{x - before, y - before};
    if (unsigned(from.x) < clear_columns && unsigned(from.y) < clear_rows)
      *last_piece++ = {first_pixel + from.y * from_pitch + from.x * item,
                       image_.data + to.y * to_pitch + to.x * item};
    else
      edge_pieces[edge_count++] = {from, to};
  }
  // Whole chunks are copied, the last first: what it takes along, the next piece replaces.
  for (int plane = 0; plane < planes_; ++plane)
    for (int y = 0; y < taps; ++y) {
      const int64_t from = plane * source.channel_stride + y * from_pitch,
                    onto = plane * image_.channel_stride + y * to_pitch;
      for (int64_t byte = round_up(bytes, chunk) - chunk; byte >= 0; byte -= chunk)
        for (const Piece* piece = pieces; piece < last_piece; ++piece)
          std::memcpy(piece->to + onto + byte, piece->from + from + byte, chunk);
    }
  for (int k = 0; k < edge_count; ++k) copy_with_care(image, edge_pieces[k].from, edge_pieces[k].to);

  int begins[most_rows] = {}, ends[most_rows];
  std::fill_n(ends, rows, std::min(count, pieces_across_) * taps);
  patch_.stage({image_, 0, known_, {0, 0}, 0, rows, begins, ends, cells_.data()});
  for (int first = 0; first < count; first += lanes, ++points, ++spots)
    spots->set(load<Uints>(columns + first) << position_bits | Uints(points->u),
               load<Uints>(lines + first) << position_bits | Uints(points->v), patch_.first_pixel(),
               patch_.row_bytes());
}

}  // namespace gpumesh::GPUMESH_ISA
