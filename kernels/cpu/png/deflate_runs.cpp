// Deflate for filtered photographs. Their bytes are small and seldom repeat, so a search for matches costs
// most of the time and saves nothing. This codes each byte by its frequency, and matches only runs.
#include <algorithm>
#include <array>
#include <cstring>

#include "cpu/png/png.h"

namespace gpumesh::png {
namespace {

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "words are stored lowest byte first");

constexpr size_t block_bytes = 1 << 17;  // each block has a code of its own
constexpr int end_of_block = 256, symbol_count = 286;
constexpr int longest_code = 14;  // so that four codes, after up to 7 waiting bits, fit in a word
constexpr uint32_t longest_run = 258;

using Counts = std::array<uint32_t, symbol_count>;

struct Code {
  uint32_t bits, length;
};
using Codes = std::array<Code, symbol_count>;

struct Run {
  uint32_t start, length;  // repeats the byte before `start`
};

// A run's length is a symbol and some extra bits: each doubling of (length - 3) has four symbols.
struct RunSymbol {
  uint32_t symbol;
  Code extra;
};

RunSymbol symbol_of(uint32_t length) {
  if (length == longest_run) return {285, {0, 0}};
  const uint32_t rest = length - 3, extra = rest < 8 ? 0 : 29 - __builtin_clz(rest);
  return {257 + 4 * extra + (rest >> extra), {rest & ((1u << extra) - 1), extra}};
}

// Deflate fills bytes from their lowest bit, but sends a Huffman code's highest bit first.
Code reversed(uint32_t bits, uint32_t length) {
  uint32_t turned = 0;
  for (uint32_t i = 0; i < length; ++i) turned |= (bits >> i & 1) << (length - 1 - i);
  return {turned, length};
}

struct BitWriter {
  uint8_t* next;  // 8 bytes from here are always overwritten
  uint64_t waiting = 0;
  uint32_t count = 0;

  void add(Code code) {
    waiting |= uint64_t(code.bits) << count;
    count += code.length;
  }
  void flush() {
    std::memcpy(next, &waiting, sizeof waiting);
    next += count >> 3;
    waiting >>= count & 56;
    count &= 7;
  }
  void put(Code code) { add(code), flush(); }
};

// Looks at 8 bytes at a time. A run short enough to be missed costs no more as single bytes.
void find_runs(const uint8_t* data, uint32_t size, std::vector<Run>& runs) {
  const auto word = [&](uint32_t at) {
    uint64_t value;
    std::memcpy(&value, data + at, sizeof value);
    return value;
  };
  runs.clear();
  for (uint32_t at = 1, free_from = 1; at + 8 <= size;) {
    if (word(at) != word(at - 1)) {
      at += 8;
      continue;
    }
    uint32_t start = at, end = at + 8;
    while (start > free_from && data[start - 1] == data[start - 2]) --start;
    while (end + 8 <= size && end - start < longest_run && word(end) == word(end - 1)) end += 8;
    while (end < size && end - start < longest_run && data[end] == data[end - 1]) ++end;
    runs.push_back({start, std::min(end - start, longest_run)});
    at = free_from = start + runs.back().length;
  }
}

Counts count_symbols(const uint8_t* data, const std::vector<Run>& runs) {
  Counts tables[4] = {};  // equal neighbours would wait on one counter
  uint32_t at = 0;
  for (const Run run : runs) {
    for (; at + 4 <= run.start; at += 4)
      for (int k = 0; k < 4; ++k) ++tables[k][data[at + k]];
    for (; at < run.start; ++at) ++tables[0][data[at]];
    ++tables[0][run.length ? symbol_of(run.length).symbol : end_of_block];
    at += run.length;
  }
  for (int symbol = 0; symbol < symbol_count; ++symbol)
    tables[0][symbol] += tables[1][symbol] + tables[2][symbol] + tables[3][symbol];
  return tables[0];
}

// Huffman's code for at least two symbols. If it comes out too deep, the rarest are counted as less rare.
Codes build_codes(const Counts& counts) {
  int order[symbol_count], leaves = 0;
  for (int symbol = 0; symbol < symbol_count; ++symbol)
    if (counts[symbol]) order[leaves++] = symbol;
  std::stable_sort(order, order + leaves, [&](int a, int b) { return counts[a] < counts[b]; });
  // Nodes are the leaves and then the joins. Each kind is in order of weight, so the lightest is at a front.
  uint32_t weight[2 * symbol_count], depth[2 * symbol_count];
  int parent[2 * symbol_count];
  const int root = 2 * leaves - 2;
  for (uint32_t least = 1;; least *= 2) {
    for (int i = 0; i < leaves; ++i) weight[i] = std::max(counts[order[i]], least);
    for (int node = leaves, leaf = 0, join = leaves; node <= root; ++node) {
      weight[node] = 0;
      for (int k = 0; k < 2; ++k) {
        const int child = leaf < leaves && (join == node || weight[leaf] <= weight[join]) ? leaf++ : join++;
        weight[node] += weight[child];
        parent[child] = node;
      }
    }
    depth[root] = 0;
    for (int node = root - 1; node >= 0; --node) depth[node] = depth[parent[node]] + 1;
    if (*std::max_element(depth, depth + leaves) <= longest_code) break;
  }
  // The canonical code of those lengths: shorter codes first, and within a length by symbol.
  Codes codes{};
  uint32_t of_length[longest_code + 1] = {}, next[longest_code + 1] = {};
  for (int i = 0; i < leaves; ++i) ++of_length[codes[order[i]].length = depth[i]];
  for (int length = 1; length <= longest_code; ++length)
    next[length] = (next[length - 1] + of_length[length - 1]) << 1;
  for (Code& code : codes)
    if (code.length) code = reversed(next[code.length]++, code.length);
  return codes;
}

//   last?  dynamic  286 symbols  2 distances  19 lengths of    the length of each symbol's
//                                             the length code  code, and of each distance's
//   [1]    [2]      [5]          [5]          [4] 19 x [3]     288 x [4]
void write_header(BitWriter& out, const Codes& codes, bool is_last) {
  out.put({is_last, 1});
  out.put({2, 2});
  out.put({symbol_count - 257, 5});
  out.put({2 - 1, 5});
  out.put({19 - 4, 4});
  // The three ways to repeat a length come first and go unused, which leaves 4 bits for each of 0 to 15.
  for (int i = 0; i < 19; ++i) out.put({i < 3 ? 0u : 4u, 3});
  for (const Code code : codes) out.put(reversed(code.length, 4));
  for (int distance = 0; distance < 2; ++distance) out.put(reversed(1, 4));
}

BitWriter write_symbols(BitWriter out, const uint8_t* data, const std::vector<Run>& runs,
                        const Codes& codes) {
  const auto joined = [](Code a, Code b) { return Code{a.bits | b.bits << a.length, a.length + b.length}; };
  uint32_t at = 0;
  for (const Run run : runs) {
    for (; at + 4 <= run.start; at += 4) {
      out.add(joined(codes[data[at]], codes[data[at + 1]]));
      out.put(joined(codes[data[at + 2]], codes[data[at + 3]]));
    }
    for (; at < run.start; ++at) out.put(codes[data[at]]);
    if (!run.length) break;
    const auto [symbol, extra] = symbol_of(run.length);
    out.add(joined(codes[symbol], extra));
    out.put({0, 1});  // from one byte back
    at += run.length;
  }
  out.put(codes[end_of_block]);
  return out;
}

}  // namespace

std::vector<uint8_t> deflate_runs(const uint8_t* data, size_t size) {
  constexpr size_t header_bytes = 256;
  std::vector<uint8_t> stream, block(header_bytes + std::min(size, block_bytes) * longest_code / 8);
  stream.reserve(size / 2 + header_bytes);
  std::vector<Run> runs;
  BitWriter out{block.data()};
  for (size_t start = 0; start < size; start += block_bytes) {
    const uint32_t length = uint32_t(std::min(block_bytes, size - start));
    find_runs(data + start, length, runs);
    runs.push_back({length, 0});  // stands for the end of the block
    const Codes codes = build_codes(count_symbols(data + start, runs));
    write_header(out, codes, start + length == size);
    out = write_symbols(out, data + start, runs, codes);
    stream.insert(stream.end(), block.data(), out.next);
    out.next = block.data();
  }
  if (out.count) stream.push_back(uint8_t(out.waiting));
  return stream;
}

}  // namespace gpumesh::png
