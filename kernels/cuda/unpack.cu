// Booleans from packed diagonals. A thread takes one pixel.
//
//   bits     (rows, ceil(width / 32))
//   falling  (rows, width)
extern "C" __global__ void unpack(const unsigned* bits, bool* falling, long long rows, int width) {
  const long long pixel = blockIdx.x * static_cast<long long>(blockDim.x) + threadIdx.x, row = pixel / width;
  const int x = pixel - row * width;
  if (row < rows) falling[pixel] = bits[row * ((width + 31) / 32) + x / 32] >> x % 32 & 1;
}
