// Draws a resize of a surface, with the interpolant numbered INTERPOLANT and at most USED_LANES channels.
// SIDE is the supersampling, or 0 for any.
//
// A block makes blockDim.x × (blockDim.y · turns) pixels, with a claim for each sample in shared memory.
//   1. Each lane loads one triangle of a source tile under the block, and finds the rows of samples it spans.
//   2. The warp deals out all those rows, one to a lane, so that large and small triangles cost alike. A lane
//      finds exactly where its row enters and leaves the triangle, and claims the samples between.
//   3. Each thread shades and sums the samples of `turns` pixels.
// If a sample is left without an owner, the steps run again for those that a triangle only touches.
// shared/mesh/triangle.h has the tie rule. The grid is one row of blocks.
#include "cuda/mesh_bins.h"
#include "shared/mesh/shade.h"
#include "shared/mesh/view.h"

using namespace gpumesh::mesh;

constexpr unsigned whole_warp = ~0u;

// The x of each column of samples, the y of each row, and then the claims, row by row.
extern __shared__ int room[];

// The coordinates of the block's samples along one axis. They never fall, and are nearly evenly spaced.
struct Axis {
  int start;  // in `room`, where they lie between two sentinels
  int count, first, last;
  float density;

  __device__ Axis(int start, const int* all, int count, int thread, int threads)
      : start(start), count(count), first(all[0]), last(all[count - 1]) {
    density = float(count - 1) / float(max(last - first, 1));
#pragma unroll 1
    for (int index = thread; index < count; index += threads) room[start + index] = all[index];
    if (thread == 0) room[start - 1] = -0x7fffffff, room[start + count] = 0x7fffffff;
  }

  __device__ int operator[](int index) const { return room[start + index]; }

  // How many samples are before a point, which lies about `offset` past the first. The guess is nearly
  // always right, except where samples are clamped to the source's edge.
  template <class IsBefore>
  __device__ int before(float offset, IsBefore is_before) const {
    int index = min(__float2uint_ru(offset * density), unsigned(count));
    const int* place = room + (start + index);
    if (is_before(place[0]) | !is_before(place[-1])) {
      while (is_before((*this)[index])) ++index;
      while (!is_before((*this)[index - 1])) --index;
    }
    return index;
  }

  __device__ int before(int coordinate) const {
    return before(float(coordinate - first), [&](int place) { return place < coordinate; });
  }

  // The samples of row y that are left of a line from `top` down to `bottom`, and with `on` those on it.
  __device__ int left_of(Vertex top, Vertex bottom, float slope, int y, bool on) const {
    const int rise = bottom.y - top.y, down = y - top.y;
    const long long reach = product(bottom.x - top.x, down) + product(rise, top.x) + on;
    return before(fmaf(slope, float(down), float(top.x - first)),
                  [&](int x) { return product(rise, x) < reach; });
  }
};

// A triangle, turned so that its first corner is at the top.
//
//         top               From `top`, one side runs down to `left` and one to `right`. The third
//        /    \             joins those two, and takes over below whichever of them is higher.
//     left-.   \            A triangle owns its left sides and not its right ones, and so all its
//           `-right         rows but the last.
struct Upright {
  Vertex top, right, left;
  float to_right, to_left, across;  // the sides' steps in x for each in y, which serve only as guesses

  Upright() = default;
  __device__ explicit Upright(const Triangle& t) {
    const Vertex a{t.x[0], t.y[0]}, b{t.x[1], t.y[1]}, c{t.x[2], t.y[2]};
    const bool is_a = a.y == t.top(), is_b = b.y == t.top();
    top = is_a ? a : is_b ? b : c, right = is_a ? b : is_b ? c : a, left = is_a ? c : is_b ? a : b;
    const auto slope = [](Vertex from, Vertex to) { return float(to.x - from.x) / float(to.y - from.y); };
    to_right = slope(top, right), to_left = slope(top, left), across = slope(left, right);
  }

  __device__ Upright of_lane(int lane) const {
    const auto get = [&](auto own) { return __shfl_sync(whole_warp, own, lane); };
    Upright other;
    other.top = {get(top.x), get(top.y)};
    other.right = {get(right.x), get(right.y)};
    other.left = {get(left.x), get(left.y)};
    other.to_right = get(to_right), other.to_left = get(to_left), other.across = get(across);
    return other;
  }

  // Where row y crosses the side that goes through `own`, which is `left` or `right`.
  __device__ int crossing(const Axis& xs, Vertex own, Vertex other, float slope, int y, bool on) const {
    const bool is_below = own.y < other.y && y >= own.y;
    return xs.left_of(is_below ? own : top, is_below ? other : own, is_below ? across : slope, y, on);
  }
};

struct Canvas {
  Axis xs, ys;

  __device__ Claim* claims(int index) const {
    return reinterpret_cast<Claim*>(room + (ys.start + ys.count + 1 + index));
  }

  // Steps 1 and 2 for 32 candidates from `index` on, in rows whose y is from `low` to `high`.
  __device__ void scan(const Surface& surface, const Bin& bin, int index, int low, int high, int lane,
                       bool touching) const {
    const int face = bin[min(index + lane, bin.size - 1)];
    const Triangle triangle = load_triangle(surface, face);
    const int top = max(triangle.top(), low), end = min(triangle.bottom() + touching, high + 1);
    const bool is_seen = (index + lane < bin.size) & (top < end) & (triangle.left() <= xs.last) &
                         (triangle.right() >= xs.first) & bin.faces_forward(triangle);
    if (!__any_sync(whole_warp, is_seen)) return;
    const Upright own(triangle);
    const Claim claim = touching ? face | only_touches : face;
    const int first_row = ys.before(top), rows = is_seen ? ys.before(end) - first_row : 0;

    int rows_so_far = rows;  // of this lane and those before it
    for (int distance = 1; distance < 32; distance *= 2) {
      const int before = __shfl_up_sync(whole_warp, rows_so_far, distance);
      if (lane >= distance) rows_so_far += before;
    }
    const int total = __shfl_sync(whole_warp, rows_so_far, 31), shift = first_row + rows - rows_so_far;

    for (int dealt = 0; dealt < total; dealt += 32) {
      const int item = dealt + lane;
      int owner = 0;  // the first lane whose rows reach past `item`
      for (int step = 16; step; step /= 2)
        if (__shfl_sync(whole_warp, rows_so_far, owner + step - 1) <= item) owner += step;
      const Upright t = own.of_lane(owner);
      const Claim its_claim = __shfl_sync(whole_warp, claim, owner);
      const int row = item + __shfl_sync(whole_warp, shift, owner);
      if (item >= total) continue;
      const int y = ys[row], start = row * xs.count;
      const Claim* end = claims(start + t.crossing(xs, t.right, t.left, t.to_right, y, touching));
      Claim* sample = claims(start + t.crossing(xs, t.left, t.right, t.to_left, y, false));
#pragma unroll 1
      while (sample < end) atomicMin(sample++, its_claim);
    }
  }

  // The warps take turns, 32 candidates at a time.
  __device__ void scan_all(const Surface& surface, const Bins& bins, int thread, int threads,
                           bool touching) const {
    const Tiles& tiles = bins.tiles;
    const int left = tiles.along(xs.first), right = tiles.along(xs.last), bottom = tiles.along(ys.last);
    int index = thread / 32 * 32;
    for (int row = tiles.along(ys.first); row <= bottom; ++row) {
      const int top = (row << tiles.bits) - tiles.half_pixel;
      const int low = max(top, ys.first), high = top + min(ys.last - top, (1 << tiles.bits) - 1);
      for (int column = left; column <= right; ++column) {
        const Bin bin(bins, surface, (long long)row * tiles.columns + column);
        for (; index < bin.size; index += threads)
          scan(surface, bin, index, low, high, thread % 32, touching);
        index -= (bin.size + 31) / 32 * 32;
      }
    }
  }
};

// Step 3 for the pixel whose first sample is at `left` and `top`. False if a sample has no claim.
static __device__ __forceinline__ bool shade(const Surface& surface, const Shading& shading, const View& view,
                                             const Canvas& canvas, int side, int left, int top,
                                             Lanes& pixel) {
  Shader<Interpolant(INTERPOLANT)> shader{};
  Triangle triangle{};
  Claim loaded = no_claim;
  bool is_whole = true;
  pixel = resolve<SIDE>(side, [&](int row, int column) {
    const Claim claim = canvas.claims((top + row) * canvas.xs.count + left)[column];
    if (claim == no_claim) return is_whole = false, view.filling();
    if (claim != loaded) {
      loaded = claim;
      triangle = load_triangle(surface, face_of(claim));
      shader.load(surface, shading, triangle, face_of(claim));
    }
    return shader.at(triangle, room[canvas.xs.start + left + column], canvas.ys[top + row]);
  });
  return is_whole;
}

// It needs (columns + 2) + (rows + 2) + columns × rows words of shared memory, counted in samples.
extern "C" __global__ void __launch_bounds__(128, 4)
    scan_surface(Surface surface, Shading shading, View view, Bins bins, Target target, int turns) {
  const int side = SIDE ? SIDE : view.supersample, across = (target.width + blockDim.x - 1) / blockDim.x;
  const int left = blockIdx.x % across * blockDim.x, top = blockIdx.x / across * blockDim.y * turns;
  const int width = min(blockDim.x, target.width - left),
            height = min(blockDim.y * turns, target.height - top);
  const int thread = threadIdx.y * blockDim.x + threadIdx.x, threads = blockDim.x * blockDim.y;
  const Canvas canvas{Axis(1, view.xs + left * side, width * side, thread, threads),
                      Axis(width * side + 3, view.ys + top * side, height * side, thread, threads)};
#pragma unroll 1
  for (int turn = 0; turn < turns; ++turn) {
    Claim* own = canvas.claims((turn * threads + thread) * side * side);
    for (int index = 0; index < side * side; ++index) own[index] = no_claim;
  }
  __syncthreads();

  unsigned open = threadIdx.x < width ? ~0u : 0;  // a bit for each turn whose pixel is not yet stored
#pragma unroll 1
  for (bool touching = false;; touching = true) {
    canvas.scan_all(surface, bins, thread, threads, touching);
    __syncthreads();
    unsigned still_open = 0;
#pragma unroll 1
    for (unsigned y = threadIdx.y, turn = 1; y < height; y += blockDim.y, turn *= 2) {
      if (!(open & turn)) continue;
      Lanes pixel;
      if (shade(surface, shading, view, canvas, side, threadIdx.x * side, y * side, pixel) || touching)
        target.store(top + y, left + threadIdx.x, pixel);
      else
        still_open |= turn;
    }
    if (!__syncthreads_or(open = still_open)) return;
  }
}
