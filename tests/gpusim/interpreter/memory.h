// Loads, stores and atomics: every lane's address is checked, and the warp's traffic is counted.
#pragma once

#include <cinttypes>
#include <vector>

#include "arithmetic.h"
#include "machine.h"
#include "races.h"

constexpr char poison = char(0xCD);  // what local memory holds until it is written

class Memory {
 public:
  explicit Memory(Launch& launch)
      : races(launch.shared_bytes), launch_(launch), shared_(launch.shared_bytes + 8) {}

  RaceDetector races;

  // A constant could pass for a value that the kernel wrote, as zeros often do on a GPU.
  void start_block(uint64_t seed) {
    Random noise{seed};
    for (size_t at = 0; at < launch_.shared_bytes; at += 8) deposit(&shared_[at], 8, noise());
    races.synchronise_block();
  }

  // Operand 0 is the address, and the elements follow it.
  void load(const Warp& warp, const Instruction& instruction, Mask mask) {
    const Request request = resolve(warp, instruction, mask, false);
    FOR_LANES_IN (request.shared, lane)
      races.read(request.offset[lane], request.bytes, warp.index * warp_size + lane);
    const int size = instruction.element_bytes, spare_bits = instruction.is_signed ? 64 - 8 * size : 0;
    for (int element = 0; element < instruction.elements; ++element) {
      Register values;
      const int skip = element * size;
      if (request.is_uniform)
        for (Lane& value : values.lanes) value = fetch(request.pointer[0] + skip, size);
      else if (size == 4)
        gather<uint32_t>(request, skip, values.lanes);
      else if (size == 1)
        gather<uint8_t>(request, skip, values.lanes);
      else
        size == 2 ? gather<uint16_t>(request, skip, values.lanes) : gather<Lane>(request, skip, values.lanes);
      for (Lane& value : values.lanes) value = int64_t(value << spare_bits) >> spare_bits;
      write_lanes(warp.operand(instruction, 1 + element), values.lanes, mask);
    }
  }

  void store(const Warp& warp, const Instruction& instruction, Mask mask) {
    const Request request = resolve(warp, instruction, mask, true);
    const int size = instruction.element_bytes;
    for (int element = 0; element < instruction.elements; ++element) {
      const Lane* values = warp.operand(instruction, 1 + element);
      FOR_LANES_IN (mask, lane) {
        char* target = request.pointer[lane] + element * size;
        if (request.shared >> lane & 1)
          races.write(request.offset[lane] + element * size, size, warp.index * warp_size + lane, target,
                      reinterpret_cast<const char*>(values + lane));
        deposit(target, size, values[lane]);
      }
    }
  }

  // The operands are the address, the register for the old value, and two arguments.
  void update(const Warp& warp, const Instruction& instruction, Mask mask) {
    const Request request = resolve(warp, instruction, mask, true);
    Register before{}, after;
    const Lane *b = warp.operand(instruction, 2), *c = warp.operand(instruction, 3);
    FOR_LANES_IN (mask, lane) {
      if (request.shared >> lane & 1)
        races.update_atomically(request.offset[lane], request.bytes, warp.index * warp_size + lane);
      before.lanes[lane] = fetch(request.pointer[lane], request.bytes);
      operation_of(instruction)({after.lanes, before.lanes, b, c, c, ~0u});
      deposit(request.pointer[lane], request.bytes, after.lanes[lane]);
    }
    write_lanes(warp.operand(instruction, 1), before.lanes, mask);
    launch_.counts.atomics += __builtin_popcount(mask);
  }

 private:
  struct Request {  // idle lanes repeat the address of the first active one
    char* pointer[warp_size];
    uint64_t offset[warp_size];  // within the lane's space
    Mask global, shared;
    int bytes;
    bool is_uniform;
  };

  template <class T>
  static Lane fetch_as(const char* source) {
    T value;
    memcpy(&value, source, sizeof value);
    return value;
  }

  static Lane fetch(const char* source, int size) {
    return size == 4   ? fetch_as<uint32_t>(source)
           : size == 1 ? fetch_as<uint8_t>(source)
           : size == 8 ? fetch_as<uint64_t>(source)
                       : fetch_as<uint16_t>(source);
  }

  template <class T>
  static void gather(const Request& request, int skip, Lane* values) {
    for (int lane = 0; lane < warp_size; ++lane) values[lane] = fetch_as<T>(request.pointer[lane] + skip);
  }

  static void deposit(char* target, int size, Lane value) {
    size == 4   ? memcpy(target, &value, 4)
    : size == 1 ? memcpy(target, &value, 1)
    : size == 8 ? memcpy(target, &value, 8)
                : memcpy(target, &value, 2);
  }

  static Space space_of(const Instruction& instruction, uint64_t address) {
    if (instruction.space != Space::generic) return instruction.space;
    const uint64_t tag = address >> space_shift;
    return tag >= uint64_t(Space::shared) && tag <= uint64_t(Space::param) ? Space(tag) : Space::global;
  }

  Request resolve(const Warp& warp, const Instruction& instruction, Mask mask, bool is_write) {
    races.trust_warps(instruction.is_volatile || launch_.trusts_warps);
    Request request;
    request.global = request.shared = 0;
    request.bytes = instruction.element_bytes * instruction.elements;
    const Lane* bases = warp.operand(instruction, 0);
    const Lane first = bases[__builtin_ctz(mask)], offset = instruction.immediate;
    const Lane used_bits = instruction.space > Space::global ? 0xFFFFFFFF : ~Lane{0};
    for (Lane lane = 0; lane < warp_size; ++lane)
      request.offset[lane] =
          ((first ^ ((first ^ bases[lane]) & -(Lane{mask} >> lane & 1))) + offset) & used_bits;
    if (!resolve_together(instruction, mask, is_write, request))
      resolve_each(warp, instruction, mask, is_write, request);
    if (launch_.count_traffic && request.global) count_sectors(request, launch_.counts.global[is_write]);
    if (launch_.count_traffic && request.shared) count_bank_passes(request);
    return request;
  }

  // The quick way, for a request that is aligned and lies within one allocation or window.
  bool resolve_together(const Instruction& instruction, Mask mask, bool is_write, Request& request) {
    int64_t low = request.offset[0], high = low, any_bits = 0;
    for (const int64_t address : request.offset) {
      low = address < low ? address : low;
      high = address > high ? address : high;
      any_bits |= address;
    }
    const uint64_t begin = low, end = high + request.bytes;
    if (any_bits & (request.bytes - 1) || any_bits >> space_shift) return false;
    uint64_t base = 0;
    if (instruction.space == Space::shared && end <= launch_.shared_bytes) {
      base = uint64_t(shared_.data());
      request.shared = mask;
    } else if (instruction.space == Space::param && end <= launch_.parameter_bytes) {
      base = uint64_t(launch_.parameters);
    } else if (Region* region = instruction.space <= Space::global ? region_before(begin) : nullptr;
               region && end <= region->end) {
      touch(*region, begin, end, is_write);
      request.global = mask;
    } else {
      return false;
    }
    for (int lane = 0; lane < warp_size; ++lane)
      request.pointer[lane] = reinterpret_cast<char*>(base + request.offset[lane]);
    request.is_uniform = low == high;
    return true;
  }

  void resolve_each(const Warp& warp, const Instruction& instruction, Mask mask, bool is_write,
                    Request& request) {
    const int bytes = request.bytes;
    FOR_LANES_IN (mask, lane) {
      uint64_t& address = request.offset[lane];
      const Space space = space_of(instruction, address);
      if (space != Space::global) address = uint32_t(address);
      if (address & (bytes - 1))
        fail(misaligned, lane, "misaligned access: %d bytes at 0x%" PRIx64, bytes, address);
      request.global |= Mask(space == Space::global) << lane;
      request.shared |= Mask(space == Space::shared) << lane;
      request.pointer[lane] = space == Space::global ? in_global(address, bytes, lane, is_write)
                                                     : in_window(warp, space, address, bytes, lane);
    }
    FOR_LANES_IN (~mask, lane) request.pointer[lane] = request.pointer[__builtin_ctz(mask)];
    request.is_uniform = false;
  }

  char* in_window(const Warp& warp, Space space, uint64_t offset, int bytes, int lane) {
    const bool shared = space == Space::shared, local = space == Space::local;
    const uint32_t size = shared  ? launch_.shared_bytes
                          : local ? launch_.local_bytes
                                  : launch_.parameter_bytes;
    if (offset + bytes > size)
      fail(illegal_address, lane, "out-of-bounds access: %d bytes at offset %d in %u bytes of %s memory",
           bytes, int(offset), size,
           shared  ? "shared"
           : local ? "local"
                   : "parameter");
    if (local) launch_.counts.local_bytes += bytes;
    return offset + (shared ? shared_.data() : local ? warp.local + size_t(lane) * size : launch_.parameters);
  }

  char* in_global(uint64_t address, int bytes, int lane, bool is_write) {
    Region* region = region_before(address);
    if (!region || address - region->begin > 2 * (region->end - region->begin) + 64)
      fail(illegal_address, lane, "out-of-bounds access: 0x%" PRIx64 " is in no array of this device",
           address);
    if (address + bytes > region->end)
      fail(illegal_address, lane,
           "out-of-bounds access: %d bytes at offset %" PRIu64 " of %" PRIu64 " allocated", bytes,
           address - region->begin, region->end - region->begin);
    touch(*region, address, address + bytes, is_write);
    return reinterpret_cast<char*>(address);
  }

  static void touch(Region& region, uint64_t begin, uint64_t end, bool is_write) {
    uint64_t* extent = region.touched[is_write];
    if (begin < extent[0]) extent[0] = begin;
    if (end > extent[1]) extent[1] = end;
  }

  // The last region that begins at or before `address`.
  Region* region_before(uint64_t address) const {
    uint32_t low = 0, high = launch_.region_count;
    while (low < high) {
      const uint32_t middle = (low + high) / 2;
      launch_.regions[middle].begin <= address ? low = middle + 1 : high = middle;
    }
    return low ? launch_.regions + low - 1 : nullptr;
  }

  static bool remember(uint64_t* seen, int& count, uint64_t value) {
    for (int i = count - 1; i >= 0; --i)
      if (seen[i] == value) return false;
    seen[count++] = value;
    return true;
  }

  static void count_sectors(const Request& request, Traffic& traffic) {
    uint64_t sectors[warp_size];
    int count = 0;
    FOR_LANES_IN (request.global, lane) remember(sectors, count, request.offset[lane] / 32);
    traffic.requests += 1;
    traffic.bytes += request.bytes * __builtin_popcount(request.global);
    traffic.sectors += count;
  }

  // A pass serves 128 bytes' worth of lanes, and one word from each of the 32 banks.
  void count_bank_passes(const Request& request) {
    const int span = request.bytes < 4 ? 4 : request.bytes, lanes = 128 / span;
    launch_.counts.shared_requests += 1;
    for (int first = 0; first < warp_size; first += lanes) {
      uint64_t slots[warp_size];
      int count = 0, wanted[warp_size] = {}, passes = 0;
      FOR_LANES_IN (request.shared& all_lanes >> (warp_size - lanes) << first, lane) {
        const uint64_t slot = request.offset[lane] / span;
        if (remember(slots, count, slot) && ++wanted[slot % lanes] > passes) ++passes;
      }
      launch_.counts.shared_passes += passes;
    }
  }

  Launch& launch_;
  std::vector<char> shared_;
};
