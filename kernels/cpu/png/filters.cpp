// PNG stores each byte as its difference from a guess, made from the same byte of three pixels:
//
//     corner  above
//     left    this        Those outside the image are 0.
#include <algorithm>
#include <cstring>
#include <stdexcept>

#include "cpu/png/png.h"

namespace gpumesh::png {
namespace {

inline uint8_t distance(uint8_t a, uint8_t b) { return uint8_t(std::max(a, b) - std::min(a, b)); }

// Whichever of the three is nearest to left + above - corner; ties go in that order. All in bytes, so that
// the compiler takes 16 at a time.
inline uint8_t paeth_guess(uint8_t left, uint8_t above, uint8_t corner) {
  const uint8_t to_left = distance(above, corner), to_above = distance(left, corner);
  // With both on one side of the corner, its distance is the sum of theirs and cannot be the least.
  const uint8_t one_side = (left < corner) == (above < corner) ? 255 : 0;
  const uint8_t to_corner = distance(to_left, to_above) | one_side;
  const uint8_t nearer = to_left <= to_above ? left : above;
  return std::min(to_left, to_above) <= to_corner ? nearer : corner;
}

template <Filter kind>
inline uint8_t guess(uint8_t left, uint8_t above, uint8_t corner) {
  if (kind == sub) return left;
  if (kind == up) return above;
  if (kind == average) return uint8_t(((left + above + 1) >> 1) - ((left ^ above) & 1));
  return kind == paeth ? paeth_guess(left, above, corner) : 0;
}

template <Filter kind>
void filter_row(const uint8_t* row, const uint8_t* above, uint8_t* __restrict line, size_t length,
                size_t step) {
  for (size_t i = 0; i < std::min(step, length); ++i) line[i] = row[i] - guess<kind>(0, above[i], 0);
  for (size_t i = step; i < length; ++i)
    line[i] = row[i] - guess<kind>(row[i - step], above[i], above[i - step]);
}

// Undoing a filter needs the pixel to the left first, so the lanes are the bytes of one pixel.
using PixelBytes = uint8_t __attribute__((vector_size(8)));
using Pixel = int16_t __attribute__((vector_size(16)));

inline Pixel load(const uint8_t* bytes, size_t count) {
  PixelBytes narrow{};
  std::memcpy(&narrow, bytes, count);
  return __builtin_convertvector(narrow, Pixel);
}

inline Pixel lesser(Pixel a, Pixel b) { return a < b ? a : b; }
inline Pixel absolute(Pixel a) { return a > -a ? a : -a; }

template <Filter kind>
void unfilter_row(const uint8_t* line, const uint8_t* row_above, uint8_t* row, size_t length, size_t step) {
  Pixel left{}, corner{};
  const auto undo = [&](size_t i, size_t count) __attribute__((always_inline)) {
    const Pixel above = load(row_above + i, count);
    Pixel guessed = kind == sub ? left : (left + above) >> 1;
    if (kind == paeth) {
      const Pixel down = above - corner, across = left - corner;
      const Pixel to_left = absolute(down), to_above = absolute(across);
      const Pixel nearer = to_left > to_above ? above : left;
      guessed = lesser(to_left, to_above) > absolute(down + across) ? corner : nearer;
    }
    left = (load(line + i, count) + guessed) & 255;
    corner = above;
    const PixelBytes narrow = __builtin_convertvector(left, PixelBytes);
    std::memcpy(row + i, &narrow, count);
  };
  size_t i = 0;
  // Lanes past the pixel write rubbish, which the next pixels overwrite.
  for (; i + sizeof(PixelBytes) <= length; i += step) undo(i, sizeof(PixelBytes));
  for (; i < length; i += step) undo(i, std::min(step, length - i));
}

}  // namespace

void filter(const uint8_t* pixels, uint8_t* scanlines, Rows rows, Filter kind) {
  constexpr decltype(&filter_row<none>) filters[] = {filter_row<none>, filter_row<sub>, filter_row<up>,
                                                     filter_row<average>, filter_row<paeth>};
  const std::vector<uint8_t> zeros(rows.length);
  for (size_t y = 0; y < rows.count; ++y) {
    const uint8_t* row = pixels + y * rows.length;
    uint8_t* line = scanlines + y * (rows.length + 1);
    line[0] = kind;
    filters[kind](row, y ? row - rows.length : zeros.data(), line + 1, rows.length, rows.step);
  }
}

void unfilter(const uint8_t* scanlines, uint8_t* pixels, Rows rows) {
  const std::vector<uint8_t> zeros(rows.length);
  const size_t length = rows.length;
  for (size_t y = 0; y < rows.count; ++y) {
    const uint8_t* line = scanlines + y * (length + 1) + 1;
    uint8_t* row = pixels + y * length;
    const uint8_t* above = y ? row - length : zeros.data();
    switch (line[-1]) {
      case none: std::memcpy(row, line, length); break;
      case sub: unfilter_row<sub>(line, above, row, length, rows.step); break;
      case up:
        for (size_t i = 0; i < length; ++i) row[i] = line[i] + above[i];
        break;
      case average: unfilter_row<average>(line, above, row, length, rows.step); break;
      case paeth: unfilter_row<paeth>(line, above, row, length, rows.step); break;
      default: throw std::invalid_argument("its compressed data is damaged");
    }
  }
}

}  // namespace gpumesh::png
