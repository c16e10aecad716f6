// Draws a surface with the interpolant numbered INTERPOLANT.
//
// One thread makes one pixel: it places each of its samples, searches the source tile that the sample falls
// in for the least claim (mesh/triangle.h has the tie rule), shades it, and sums in registers.
// `counts`, `starts` and `faces` are the lists of mesh_bins.cu. The grid is one row of blocks.
#include "shared/mesh/shade.h"
#include "shared/mesh/view.h"

using namespace gpumesh::mesh;

extern "C" __global__ void draw_surface(Surface surface, Shading shading, View view, const int* counts,
                                        const unsigned long long* starts, const int* faces, Target target) {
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
                 const long long tile = view.tiles.at(px, py);
                 Claim least = no_claim;
                 for (const int *face = faces + starts[tile], *end = face + counts[tile]; face != end;
                      ++face) {
                   if (Claim(*face) < least)
                     least = min(least, load_triangle(surface, *face).claim(*face, px, py));
                 }
                 if (least == no_claim) return view.filling();
                 if (face_of(least) != loaded) {
                   loaded = face_of(least);
                   triangle = load_triangle(surface, loaded);
                   shader.load(surface, shading, triangle, loaded);
                 }
                 return shader.at(triangle.opposite(1).at(px, py), triangle.opposite(2).at(px, py));
               }));
}
