#include "cpu/vector/warp/squares.h"

namespace gpumesh::GPUMESH_ISA {

Squares::Squares(const WarpJob& job, int before, bool wide)
    : before(before),
      side(2 * before + 2),
      job_(job),
      samples_(side * job.source.channels),
      source_offsets_(side * job.source.channels),
      copy_offsets_(side * job.source.channels) {
  const Batch& source = job.source;
  const int channels = source.channels, size = source.sample_size, count = side * channels;
  const int64_t step = std::abs(source.pixel_stride);

  // In the order of their addresses, samples join a chunk for as long as they fit.
  const bool is_by_pixel = std::abs(source.channel_stride) < step;
  int64_t last = 0;
  for (int index = 0; index < count; ++index) {
    int column = is_by_pixel ? index / channels : index % side;
    int channel = is_by_pixel ? index % channels : index / side;
    if (source.pixel_stride < 0) column = side - 1 - column;
    if (source.channel_stride < 0) channel = channels - 1 - channel;
    const int64_t offset = column * source.pixel_stride + channel * source.channel_stride;
    if (!index || offset <= last || (offset - last) % size ||
        offset - source_offsets_[chunks_ - 1] >= chunk_bytes) {
      source_offsets_[chunks_] = offset, copy_offsets_[chunks_] = chunks_ * chunk_bytes;
      ++chunks_;
    }
    const int byte = int((last = offset) - source_offsets_[chunks_ - 1]);
    samples_[index] = {column, channel, chunks_ - 1, byte};
    while (4 * words_ < byte + size) words_ *= wide ? 4 : 2;
  }

  // What a chunk reads past its last sample must still be in the row.
  int overshoot = 0;
  for (int index = 0; index < count; ++index)
    if (index + 1 == count || samples_[index + 1].chunk != samples_[index].chunk)
      overshoot = std::max(overshoot, 4 * words_ - samples_[index].byte - size);
  const int spare = step ? int((overshoot + step - 1) / step) : overshoot ? source.width : 0;
  first_column_ = source.pixel_stride < 0 ? spare : 0;
  columns_ = std::max(source.width - spare - side + 1, 0), rows_ = std::max(source.height - side + 1, 0);
  has_small_offsets_ = source.width * step + source.height * std::abs(source.row_stride) <= INT32_MAX;
  copies_ = Scratch<uint8_t>(int64_t(most_vectors) * lanes * side * chunks_ * chunk_bytes);
}

// Beyond the source the nearest pixel stands in, unless the source repeats.
void Squares::copy(int64_t image, int left, int top, uint8_t* to) const {
  const Batch& source = job_.source;
  const int side = this->side, chunks = chunks_, pitch = chunks * chunk_bytes;
  const bool repeats = job_.repeats();
  const uint8_t* rows[most_side];
  for (int y = 0; y < side; ++y) rows[y] = source.row(image, stand_in(top + y, source.height, repeats));
  if (unsigned(left - first_column_) < columns_)
    return with_size<16, 4, 8>(4 * words_, [&](auto size) {
      for (int chunk = 0; chunk < chunks; ++chunk) {
        const int64_t offset = left * source.pixel_stride + source_offsets_[chunk];
        for (int y = 0; y < side; ++y)
          std::memcpy(to + y * pitch + chunk * chunk_bytes, rows[y] + offset, size);
      }
    });
  int64_t columns[most_side];
  for (int x = 0; x < side; ++x) columns[x] = stand_in(left + x, source.width, repeats) * source.pixel_stride;
  with_size<1, 2, 4, 8>(source.sample_size, [&](auto size) {
    for (const Sample& sample : *this) {
      const int64_t offset = columns[sample.column] + sample.channel * source.channel_stride;
      uint8_t* copy = to + sample.chunk * chunk_bytes + sample.byte;
      for (int y = 0; y < side; y += 2, copy += 2 * pitch)
        std::memcpy(copy, rows[y] + offset, size), std::memcpy(copy + pitch, rows[y + 1] + offset, size);
    }
  });
}

void Squares::find(int64_t image, const Points* points, int vectors, View* views) const {
  const Batch& source = job_.source;
  const bool has_room = columns_ && rows_ && has_small_offsets_;
  const uint8_t* first = source.row(image, 0) + (has_room ? first_column_ * source.pixel_stride : 0);
  for (int k = 0; k < vectors; ++k) {
    const Points& some = points[k];
    View& view = views[k];
    // Points that get the fill read the first square.
    const Uints x = Uints((some.x - (before + first_column_)) & some.inside),
                y = Uints((some.y - before) & some.inside);
    if (has_room && all((x < columns_) & (y < rows_))) {
      view.first = first, view.row_pitch = source.row_stride, view.chunk_offsets = source_offsets_.data();
      store(&view.offsets, x * uint32_t(source.pixel_stride) + y * uint32_t(source.row_stride));
      continue;
    }
    const int pitch = chunks_ * chunk_bytes, bytes = side * pitch;
    uint8_t* copies = &copies_[int64_t(k) * lanes * bytes];
    view.first = copies, view.row_pitch = pitch, view.chunk_offsets = copy_offsets_.data();
    store(&view.offsets, counting() * bytes);
    for (uint32_t left = lane_bits(some.inside); left; left &= left - 1) {
      const int lane = __builtin_ctz(left);
      copy(image, some.x[lane] - before, some.y[lane] - before, copies + lane * bytes);
    }
  }
}

}  // namespace gpumesh::GPUMESH_ISA
