// To save a register, the compiler will move work that does not change back into a loop. These hide where a
// value came from, so that it is worked out once.
#pragma once

#include "shared/real.h"

namespace gpumesh {

template <class Integer>
GPUMESH_INLINE Integer hoisted(Integer value) {
  if constexpr (sizeof(Integer) == 8)
    asm volatile("" : "+l"(value));
  else
    asm volatile("" : "+r"(value));
  return value;
}

GPUMESH_INLINE float hoisted(float value) {
  asm volatile("" : "+f"(value));
  return value;
}

template <class T>
GPUMESH_INLINE T* hoisted_shared(T* pointer) {
  return static_cast<T*>(__cvta_shared_to_generic(hoisted(__cvta_generic_to_shared(pointer))));
}

template <class T>
GPUMESH_INLINE T* hoisted_global(T* pointer) {
  return static_cast<T*>(__cvta_global_to_generic(hoisted(__cvta_generic_to_global(pointer))));
}

// A step from one row of an array to the next, kept in bytes.
template <class T>
class Pitch {
 public:
  GPUMESH_INLINE explicit Pitch(int elements)
      : bytes_(hoisted(elements * static_cast<long long>(sizeof(T)))) {}
  friend GPUMESH_INLINE T* operator+(T* row, Pitch pitch) {
    return reinterpret_cast<T*>(const_cast<char*>(reinterpret_cast<const char*>(row)) + pitch.bytes_);
  }

 private:
  long long bytes_;
};

}  // namespace gpumesh
