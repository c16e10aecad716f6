// Runs decoded PTX a warp at a time. Blocks run in turn, and each warp runs until it reaches a barrier.
// A GPU promises no order among either, so both are shuffled.
//
// Lanes that branch apart keep their own program counters, and those furthest behind run first. The decoder
// lays code out so that this brings them together again where a GPU would.
#include <cfenv>
#include <numeric>
#include <utility>
#include <vector>

#include "arithmetic.h"
#include "collectives.h"
#include "machine.h"
#include "memory.h"

namespace {

class Interpreter {
 public:
  explicit Interpreter(Launch& launch)
      : launch_(launch),
        random_{launch.seed},
        memory_(launch),
        threads_(launch.block[0] * launch.block[1] * launch.block[2]),
        warps_((threads_ + warp_size - 1) / warp_size),
        registers_(warps_.size() * launch.register_count),
        local_(warps_.size() * warp_size * launch.local_bytes, poison) {
    for (size_t index = 0; index < warps_.size(); ++index) prepare(warps_[index], index);
  }

  int run() {
    try {
      // Steps of a size that shares no factor with the number of blocks reach each of them once.
      const uint64_t row = launch_.grid[0], layer = row * launch_.grid[1], blocks = layer * launch_.grid[2];
      uint64_t index = random_() % blocks, step = random_() % blocks;
      while (std::gcd(step, blocks) != 1) ++step;
      for (uint64_t done = 0; done < blocks; ++done, index = (index + step) % blocks) {
        block_[0] = index % row, block_[1] = index % layer / row, block_[2] = index / layer;
        run_block();
      }
      return 0;
    } catch (const Fault& fault) {
      snprintf(launch_.failure, sizeof launch_.failure, "%s, in thread %d of block (%u, %u, %u)",
               fault.message, running_warp_ * warp_size + fault.lane, block_[0], block_[1], block_[2]);
      return fault.error;
    }
  }

 private:
  static void fill(Register& target, Lane value) {
    for (Lane& lane : target.lanes) lane = value;
  }

  void prepare(Warp& warp, int index) {
    Register* registers = warp.registers = &registers_[size_t(index) * launch_.register_count];
    warp.index = index;
    warp.local = local_.data() + size_t(index) * warp_size * launch_.local_bytes;
    for (uint32_t i = special_count; i < launch_.register_count; ++i) {
      const bool is_constant = i - special_count < launch_.constant_count;
      fill(registers[i], is_constant ? launch_.constants[i - special_count] : 0xCDCDCDCDCDCDCDCD);
    }
    for (int axis = 0, span = 1; axis < 3; span *= launch_.block[axis++]) {
      fill(registers[ntid + axis], launch_.block[axis]);
      fill(registers[nctaid + axis], launch_.grid[axis]);
      for (int lane = 0; lane < warp_size; ++lane)
        registers[tid + axis].lanes[lane] = (index * warp_size + lane) / span % launch_.block[axis];
    }
    for (int lane = 0; lane < warp_size; ++lane) registers[laneid].lanes[lane] = lane;
    fill(registers[warpid], index);
    fill(registers[dynamic_bytes], launch_.dynamic_shared_bytes);
  }

  void run_block() {
    memory_.start_block(random_());
    for (Warp& warp : warps_) {
      for (int axis = 0; axis < 3; ++axis) fill(warp.registers[ctaid + axis], block_[axis]);
      memset(warp.pc, 0, sizeof warp.pc);
      warp.alive = all_lanes >> (warp_size - lesser(warp_size, threads_ - warp.index * warp_size));
      warp.at_collective = 0;
    }
    launch_.counts.warps += warps_.size();
    for (bool unfinished = true; unfinished;) {
      unfinished = false;
      for (size_t left = warps_.size(); left > 1; --left)
        std::swap(warps_[left - 1], warps_[random_() % left]);
      for (Warp& warp : warps_) {
        run_to_barrier(warp);
        unfinished |= warp.alive != 0;
      }
      memory_.races.synchronise_block();
      last_vote_ = vote_;
      vote_ = {};
    }
  }

  void run_to_barrier(Warp& warp) {
    running_warp_ = warp.index;
    warp.at_barrier = 0;
    while (const Mask ready = warp.alive & ~warp.at_barrier & ~warp.at_collective) {
      uint32_t first = ~0u, second = ~0u;
      Mask group = 0;
      for (int lane = 0; lane < warp_size; ++lane)
        first = lesser(first, warp.pc[lane] | -(~ready >> lane & 1));
      for (int lane = 0; lane < warp_size; ++lane) group |= Mask(warp.pc[lane] == first) << lane;
      FOR_LANES_IN (ready & ~group, lane) second = lesser(second, warp.pc[lane]);
      run_group(warp, group & ready, first, second);
    }
    if (warp.at_collective) {
      const int lane = __builtin_ctz(warp.at_collective);
      launch_.failed_at = warp.pc[lane];
      fail(launch_failed, lane, "deadlock: some lanes of the mask never arrive");
    }
  }

  static void leave_at(Warp& warp, Mask lanes, uint32_t pc) {
    for (int lane = 0; lane < warp_size; ++lane) warp.pc[lane] = lanes >> lane & 1 ? pc : warp.pc[lane];
  }

  // Runs lanes that are in step until they part, wait, or catch up with those at `others_pc`.
  void run_group(Warp& warp, Mask group, uint32_t pc, uint32_t others_pc) {
    while (group && pc < others_pc) {
      launch_.failed_at = pc;
      const Instruction& instruction = launch_.code[pc++];
      if (instruction.kind == Kind::collective) group |= wake(warp, pc - 1);
      Mask mask = group;
      if (instruction.guard >= 0)
        mask &= true_lanes(warp.registers[instruction.guard].lanes) ^ -Mask(instruction.guard_negated);
      if (instruction.kind == Kind::collective && !all_arrived(warp, instruction, group, mask)) {
        warp.at_collective |= group;
        return leave_at(warp, group, pc - 1);
      }
      count(instruction, group);
      if (!mask) continue;
      switch (instruction.kind) {
        case Kind::compute: compute(warp, instruction, mask); break;
        case Kind::load: memory_.load(warp, instruction, mask); break;
        case Kind::store: memory_.store(warp, instruction, mask); break;
        case Kind::atomic: memory_.update(warp, instruction, mask); break;
        case Kind::tally: tally(warp, instruction, mask); break;
        case Kind::trap: fail(launch_failed, __builtin_ctz(mask), "the kernel trapped");
        case Kind::collective:
          exchange(warp, instruction, mask);
          if (instruction.collective == Collective::sync) memory_.races.synchronise_warp(warp.index);
          break;
        case Kind::branch:
          if (mask == group) {
            pc = instruction.immediate;
            break;
          }
          leave_at(warp, mask, instruction.immediate);
          return leave_at(warp, group & ~mask, pc);
        case Kind::exit:
          warp.alive &= ~mask;
          warp.at_collective = 0;  // they may have been waiting for these lanes
          return leave_at(warp, group, pc);
        case Kind::barrier: arrive(warp, instruction, mask, pc); return leave_at(warp, group, pc);
      }
    }
    leave_at(warp, group, pc);
  }

  void count(const Instruction& instruction, Mask group) {
    const int lanes = instruction.counted * __builtin_popcount(group);
    launch_.counts.warp_instructions += instruction.counted;
    launch_.counts.thread_instructions += lanes;
    launch_.counts.float64_instructions += lanes * instruction.is_float64;
    launch_.counts.approximate_instructions += lanes * instruction.is_approximate;
  }

  static void compute(const Warp& warp, const Instruction& instruction, Mask mask) {
    static constexpr int modes[] = {FE_TONEAREST, FE_TOWARDZERO, FE_DOWNWARD, FE_UPWARD};
    Register scratch;
    Lane* target = warp.operand(instruction, 0);
    const bool keep_others = mask != warp.alive;
    if (instruction.rounding) fesetround(modes[instruction.rounding]);
    operation_of(instruction)({keep_others ? scratch.lanes : target, warp.operand(instruction, 1),
                               warp.operand(instruction, 2), warp.operand(instruction, 3),
                               warp.operand(instruction, 4), instruction.flush_subnormals ? 1u << 31 : ~0u});
    if (instruction.rounding) fesetround(FE_TONEAREST);
    if (keep_others) write_lanes(target, scratch.lanes, mask);
  }

  static Mask wake(Warp& warp, uint32_t pc) {
    Mask woken = 0;
    FOR_LANES_IN (warp.at_collective, lane) woken |= Mask(warp.pc[lane] == pc) << lane;
    warp.at_collective &= ~woken;
    return woken;
  }

  static bool all_arrived(const Warp& warp, const Instruction& instruction, Mask group, Mask mask) {
    Mask wanted = 0;
    FOR_LANES_IN (mask, lane) wanted |= warp.operand(instruction, members_operand)[lane];
    return !(wanted & warp.alive & ~group);
  }

  void arrive(Warp& warp, const Instruction& instruction, Mask mask, uint32_t pc) {
    if (warp.at_barrier && warp.barrier_pc != pc)
      fail(launch_failed, __builtin_ctz(mask), "lanes of one warp wait at different barriers");
    warp.at_barrier |= mask;
    warp.barrier_pc = pc;
    const Mask ayes = true_lanes(warp.operand(instruction, 0)) & mask;
    vote_.ayes += __builtin_popcount(ayes);
    vote_.noes += __builtin_popcount(mask & ~ayes);
  }

  // The result of __syncthreads_count, _or and _and.
  void tally(const Warp& warp, const Instruction& instruction, Mask mask) const {
    const Lane result = instruction.collective == Collective::any   ? last_vote_.ayes != 0
                        : instruction.collective == Collective::all ? last_vote_.noes == 0
                                                                    : last_vote_.ayes;
    FOR_LANES_IN (mask, lane) warp.operand(instruction, 0)[lane] = result;
  }

  struct Vote {
    uint32_t ayes, noes;
  };

  Launch& launch_;
  Random random_;
  Memory memory_;
  const int threads_;
  std::vector<Warp> warps_;
  std::vector<Register> registers_;
  std::vector<char> local_;
  uint32_t block_[3] = {};
  int running_warp_ = 0;
  Vote vote_{}, last_vote_{};
};

}  // namespace

extern "C" int gpusim_operation(const char* name) {
  for (const NamedOperation& entry : operations)
    if (!strcmp(entry.name, name)) return 1 + (&entry - operations);
  return 0;
}

// Returns 0 or a CUDA error code, with the details in launch->failure.
extern "C" int gpusim_run(Launch* launch) { return Interpreter(*launch).run(); }
