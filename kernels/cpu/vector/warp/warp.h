// The engines of a warp. Each turns the located points of a run into target pixels.
#pragma once

#include "cpu/vector/rows.h"
#include "cpu/vector/warp/taps.h"

namespace gpumesh::GPUMESH_ISA {

// uint8 `ddt` in integers, where a pixel fits in a lane. It gives the bytes of the float32 formula.
bool suits_warp_bytes(const WarpJob& job);
void warp_bytes(const WarpJob& job, const Taps& taps, const Points* points, const Addresses* addresses,
                int count, uint8_t* target);

// Any method but `nearest`, in float32.
class ValueSampler {
 public:
  explicit ValueSampler(const WarpJob& job);
  // How far beyond a cell the method reads.
  static int margin(Method method) { return method == Method::ddt_cubic ? 2 : method == Method::bicubic; }
  // Points outside the source get the fill's value.
  void sample(const Taps& taps, const Points* points, const Addresses* addresses, int count, Planes results);

 private:
  struct Place;
  void linear(const Taps& taps, const Place& place, Planes results);
  void bicubic(const Taps& taps, const Place& place, Planes results);
  void ddt_cubic(const Taps& taps, const Place& place, Planes results);

  const WarpJob& job_;
  Scratch<Floats> fill_, values_;
};

}  // namespace gpumesh::GPUMESH_ISA
