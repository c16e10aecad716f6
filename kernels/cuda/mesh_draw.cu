// Draws a surface under any map, with the interpolant numbered INTERPOLANT.
//
// One thread makes one pixel: it places each of its samples, searches the source tile that the sample falls
// in for the least claim (shared/mesh/triangle.h has the tie rule), shades it, and sums in registers.
// The grid is one row of blocks.
#include "cuda/mesh_bins.h"
#include "shared/mesh/shade.h"
#include "shared/mesh/view.h"

using namespace gpumesh::mesh;

extern "C" __global__ void draw_surface(Surface surface, Shading shading, View view, Bins bins,
                                        Target target) {
  const int across = (target.width + blockDim.x - 1) / blockDim.x;
  const int x = blockIdx.x % across * blockDim.x + threadIdx.x,
            y = blockIdx.x / across * blockDim.y + threadIdx.y;
  if (x >= target.width || y >= target.height) return;

  Shader<Interpolant(INTERPOLANT)> shader{};
  Triangle triangle{};
  int loaded = -1;
  const int side = view.supersample;
  target.store(y, x, resolve(side, [&](int row, int column) {
                 int px, py;
                 if (!view.place(x * side + column, y * side + row, px, py)) return view.filling();
                 const Bin bin(bins, surface, bins.tiles.at(px, py));
                 Claim least = no_claim;
                 for (int index = 0; index < bin.size; ++index) {
                   const int face = bin[index];
                   if (Claim(face) >= least) continue;
                   const Triangle candidate = load_triangle(surface, face);
                   if (bin.faces_forward(candidate)) least = min(least, candidate.claim(face, px, py));
                 }
                 if (least == no_claim) return view.filling();
                 if (face_of(least) != loaded) {
                   loaded = face_of(least);
                   triangle = load_triangle(surface, loaded);
                   shader.load(surface, shading, triangle, loaded);
                 }
                 return shader.at(triangle, px, py);
               }));
}
