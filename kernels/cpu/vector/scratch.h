// A thread's working memory: aligned buffers, and the last few rows of something.
#pragma once

#include <algorithm>
#include <memory>

#include "cpu/vector/simd/simd.h"

namespace gpumesh::GPUMESH_ISA {

// Zeroed, with four vectors to spare on each side so that loads need no care at the ends.
template <class Item>
class Scratch {
 public:
  explicit Scratch(int64_t count = 0) {
    if (!count) return;
    const size_t size = count * sizeof(Item) + 2 * margin + vector_bytes;
    memory_.reset(new uint8_t[size]());
    items_ =
        reinterpret_cast<Item*>(round_up(reinterpret_cast<intptr_t>(memory_.get()) + margin, vector_bytes));
  }
  Item* data() const { return items_; }
  Item& operator[](int64_t index) const { return items_[index]; }

 private:
  static constexpr int margin = 4 * vector_bytes;
  std::unique_ptr<uint8_t[]> memory_;
  Item* items_ = nullptr;
};

// For a vector in memory, where `vector[lane] = value` would load and store all of it.
template <class V, class Value>
GPUMESH_INLINE void set_lane(V& vector, int lane, Value value) {
  using Item = std::decay_t<decltype(vector[0])>;
  store(reinterpret_cast<Item*>(&vector) + lane, Item(value));
}

// Remembers rows by their number. A row stays valid until one that is a multiple of `slots` away is asked
// for.
template <class Item, int slots>
class RowCache {
  static_assert((slots & (slots - 1)) == 0);

 public:
  explicit RowCache(int64_t length = 0)
      : pitch_(round_up(length, vector_bytes / sizeof(Item))), rows_(pitch_ * slots) {
    forget();
  }
  void forget() { std::fill_n(numbers_, slots, INT32_MIN); }

  // Calls make(row) unless row y is still there.
  template <class Make>
  GPUMESH_INLINE const Item* get(int y, Make make) {
    const int slot = y & (slots - 1);
    Item* row = &rows_[slot * pitch_];
    if (numbers_[slot] != y) {
      make(row);
      numbers_[slot] = y;
    }
    return row;
  }

 private:
  int64_t pitch_;
  Scratch<Item> rows_;
  int numbers_[slots];
};

}  // namespace gpumesh::GPUMESH_ISA
