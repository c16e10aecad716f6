// A batch of images in device memory. It mirrors IMAGES in gpumesh/backends/cuda/launch.py.
#pragma once

namespace gpumesh {

template <class Sample>
struct Images {  // (count, height, width, channels)
  char* data;
  long long image_stride, row_stride, pixel_stride, channel_stride;  // in bytes, of any sign
  long long count;
  int height, width, channels;

  __device__ Sample& at(long long image, int y, int x, int channel) const {
    char* address =
        data + image * image_stride + y * row_stride + x * pixel_stride + channel * channel_stride;
    return *reinterpret_cast<Sample*>(address);
  }
};

}  // namespace gpumesh
