// The loops of the PNG codec that no library offers on their own: row filters and run-length deflate.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace gpumesh::png {

// A scanline is a filter's number and then `length` filtered bytes. A pixel is `step` bytes, from 1 to 8.
struct Rows {
  size_t count, length;
  int step;
};

enum Filter : uint8_t { none, sub, up, average, paeth };

void filter(const uint8_t* pixels, uint8_t* scanlines, Rows rows, Filter kind);

// Throws std::invalid_argument if a scanline names no filter.
void unfilter(const uint8_t* scanlines, uint8_t* pixels, Rows rows);

// A raw deflate stream (RFC 1951) whose only matches are runs of one byte.
std::vector<uint8_t> deflate_runs(const uint8_t* data, size_t size);

}  // namespace gpumesh::png
