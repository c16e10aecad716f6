// Janák's Bézier and Coons patches, evaluated on a lattice in each triangle.
//
//   B-----bc-----C     A patch spans a centre triangle (ca, ab, bc) and its three neighbours, so a triangle
//    \   /  \   /      lies under four: its own and its neighbours'. Each is inverted by Newton's method
//     ab------ca       at every node, one patch to a lane. The result is a bump: what the mean of the
//       \    /         patches adds to the triangle's own plane. A patch that misses a node fades out.
//         A            Positions are the triangle's barycentric (b, c).
#pragma once

#include "shared/mesh/shade.h"

namespace gpumesh::mesh {

constexpr int newton_steps = 3;
constexpr float newton_damping = 1.0f / 256;
constexpr float patch_reach =
    256;  // a patch this many times the triangle's size is left out: float32 could not invert it

struct Polynomial {
  Lanes one, u, v, uu, uv, vv, uuv, uvv;

  GPUMESH_INLINE Lanes at(Lanes s, Lanes t) const {
    return one + s * (u + s * uu) + t * (v + t * vv) + s * t * (uv + s * uuv + t * uvv);
  }
  GPUMESH_INLINE Lanes along_u(Lanes s, Lanes t) const {
    return u + (s + s) * uu + t * (uv + (s + s) * uuv + t * uvv);
  }
  GPUMESH_INLINE Lanes along_v(Lanes s, Lanes t) const {
    return v + (t + t) * vv + s * (uv + s * uuv + (t + t) * uvv);
  }
};

// `net` is A, B, C, ca, ab, bc. Bézier: Janák's (9), with u and v the weights of B and C.
// Coons: his (13), with side AB halved, so that u runs from A to ab, and v from A to C.
template <bool is_coons>
GPUMESH_INLINE Polynomial patch_through(const Lanes* net) {
  const Lanes a = net[0], b = net[1], c = net[2], ca = net[3], ab = net[4], bc = net[5], zero{};
  if constexpr (is_coons) {
    const Lanes sag_ab = ab - (a + b) * 0.5f, sag_bc = (bc - (b + c) * 0.5f) * 4.0f,
                sag_ca = (ca - (a + c) * 0.5f) * 4.0f;
    const Lanes uv = a - ab - c + b + sag_bc - sag_ca;
    return {a,  ab - a + sag_ab, c - a + sag_ca,  zero - sag_ab,
            uv, zero - sag_ca,   sag_ab - sag_bc, sag_ca - sag_ab};
  } else {
    const Lanes u = ab - a, v = ca - a;
    return {a, u + u, v + v, b - ab - u, (bc - ab - v) * 2.0f, c - ca - v, zero, zero};
  }
}

GPUMESH_INLINE bool has_patch(const Surface& surface, int face) {
  return !(surface.sharp[3 * face] | surface.sharp[3 * face + 1] | surface.sharp[3 * face + 2]);
}

// The corner that is point `place` of the net. A lies across the centre's side `turn`.
GPUMESH_INLINE int net_corner(const Surface& surface, int centre, int turn, int place) {
  const int middle = 3 * centre + (turn + place) % 3;
  return place < 3 ? previous_corner(surface.twins[middle]) : middle;
}

GPUMESH_INLINE const int* point_at(const Surface& surface, int corner) {
  return surface.points + 2ll * surface.triangles[corner];
}

GPUMESH_INLINE int longest_side(const Surface& surface, int centre) {
  const auto distance = [&](int turn, int place) {
    const int* end = point_at(surface, net_corner(surface, centre, turn, place));
    const int* middle = point_at(surface, net_corner(surface, centre, turn, 4));
    const long long x = end[0] - middle[0], y = end[1] - middle[1];
    return square_root(float(x * x + y * y));
  };
  int longest = 0;
  Real most = -1.0f;
  for (int turn = 0; turn < 3; ++turn) {
    const Real length = distance(turn, 0) + distance(turn, 1);
    if (length > most) most = length, longest = turn;
  }
  return longest;
}

// The four patches over one triangle that has three neighbours.
template <bool is_coons>
class Patches {
 public:
  // `room` holds lane_count polynomials: more than a GPU thread has registers to spare for.
  GPUMESH_INLINE Patches(const Surface& surface, int face, Polynomial* room) : heights_(room) {
    Lanes net_b[6]{}, net_c[6]{};
    for (int lane = 0; lane < lane_count; ++lane) {
      const int twin = lane == 0 ? 3 * face : surface.twins[3 * face + lane - 1];
      Lanes heights[6]{};
      Real b[6], c[6];
      const int centre = twin / 3,
                turn = is_coons && has_patch(surface, centre) ? longest_side(surface, centre) : 0;
      const bool exists = has_patch(surface, centre) && load_net(surface, face, centre, turn, b, c, heights);
      for (int place = 0; exists && place < 6; ++place)
        net_b[place][lane] = b[place], net_c[place][lane] = c[place];
      exists_[lane] = exists ? 1.0f : 0.0f;
      heights_[lane] = patch_through<is_coons>(heights);
      place_corners(lane, (twin + 3 - turn) % 3);
    }
    to_b_ = patch_through<is_coons>(net_b);
    to_c_ = patch_through<is_coons>(net_c);
  }

  // The bumps at `count` nodes. Several at once hide each other's latency.
  template <int count>
  GPUMESH_INLINE void evaluate(const Real* b, const Real* c, Lanes* bumps) const {
    Lanes u[count], v[count];
    for (int k = 0; k < count; ++k) guess(b[k], c[k], u[k], v[k]);
    for (int step = 0; step < newton_steps; ++step) {
      for (int k = 0; k < count; ++k) improve(b[k], c[k], u[k], v[k]);
    }
    for (int k = 0; k < count; ++k) bumps[k] = mean(b[k], c[k], u[k], v[k]);
  }

 private:
  // The net's positions, and its heights above the plane of `face`. False if it is out of reach.
  GPUMESH_INLINE static bool load_net(const Surface& surface, int face, int centre, int turn, Real* b,
                                      Real* c, Lanes* heights) {
    const Triangle triangle = load_triangle(surface, face);
    const Real inverse_area = Real(1.0f) / float(triangle.area());
    for (int place = 0; place < 6; ++place) {
      const int* point = point_at(surface, net_corner(surface, centre, turn, place));
      b[place] = inverse_area * float(triangle.opposite(1).at(point[0], point[1]));
      c[place] = inverse_area * float(triangle.opposite(2).at(point[0], point[1]));
      if (!(magnitude(b[place]) + magnitude(c[place]) <= patch_reach)) return false;
    }
    const Lanes first = value_at(surface, 3 * face);
    const Lanes along_b = value_at(surface, 3 * face + 1) - first,
                along_c = value_at(surface, 3 * face + 2) - first;
    for (int place = 0; place < 6; ++place) {
      const Lanes value = value_at(surface, net_corner(surface, centre, turn, place));
      heights[place] = value - first - along_b * b[place] - along_c * c[place];
    }
    return true;
  }

  // Where the triangle's corners would lie in a regular patch. It shares the centre's side `shared`.
  GPUMESH_INLINE void place_corners(int lane, int shared) {
    for (int corner = 0; corner < 3; ++corner) {
      const int from_shared = (corner + 4 - lane) % 3;  // for a neighbour: 0 and 1 are the ends of that side
      int place = 3 + (shared + corner) % 3;
      if (lane > 0) place = from_shared == 2 ? shared : 3 + (shared + 1 - from_shared) % 3;
      corner_u_[corner][lane] = place == 1 ? 1.0f : place >= 4 ? 0.5f : 0.0f;
      corner_v_[corner][lane] = place == 2 ? 1.0f : place == 3 || place == 5 ? 0.5f : 0.0f;
    }
  }

  GPUMESH_INLINE void guess(Real b, Real c, Lanes& u, Lanes& v) const {
    u = corner_u_[0] + (corner_u_[1] - corner_u_[0]) * b + (corner_u_[2] - corner_u_[0]) * c;
    v = corner_v_[0] + (corner_v_[1] - corner_v_[0]) * b + (corner_v_[2] - corner_v_[0]) * c;
    if constexpr (is_coons) {  // from the regular triangle to the square
      const Lanes middle = v + 1.0f + (u + u), square = at_least(middle * middle - u * 8.0f, 0.0f);
      const Lanes width{square_root(square[0]), square_root(square[1]), square_root(square[2]),
                        square_root(square[3])};
      const Lanes root = (middle - width) * 0.5f;
      v = u + u - root + v;
      u = root;
    }
  }

  GPUMESH_INLINE void improve(Real b, Real c, Lanes& u, Lanes& v) const {
    const Lanes off_b = to_b_.at(u, v) - b, off_c = to_c_.at(u, v) - c;
    const Lanes b_u = to_b_.along_u(u, v), b_v = to_b_.along_v(u, v), c_u = to_c_.along_u(u, v),
                c_v = to_c_.along_v(u, v);
    const Lanes determinant = b_u * c_v - b_v * c_u;
    const Lanes step = determinant / (determinant * determinant + newton_damping);
    u = unit_interval(u - (off_b * c_v - off_c * b_v) * step);
    v = unit_interval(v - (off_c * b_u - off_b * c_u) * step);
    if constexpr (!is_coons) {
      const Lanes excess = unit_interval(u + v - 1.0f) * 0.5f;
      u = u - excess, v = v - excess;
    }
  }

  GPUMESH_INLINE Lanes mean(Real b, Real c, Lanes u, Lanes v) const {
    const Lanes off_b = to_b_.at(u, v) - b, off_c = to_c_.at(u, v) - c;
    const Lanes share =
        unit_interval(1.0f - (absolute(off_b) + absolute(off_c) + absolute(off_b + off_c))) * exists_;
    Lanes total{};
    Real weight = 0.0f;
    for (int lane = 0; lane < lane_count; ++lane) {
      const Lanes s{u[lane], u[lane], u[lane], u[lane]}, t{v[lane], v[lane], v[lane], v[lane]};
      total = total + heights_[lane].at(s, t) * share[lane];
      weight = weight + share[lane];
    }
    return total / greater(weight, Real(1.0f));
  }

  Polynomial to_b_, to_c_;  // a patch in each lane
  Lanes corner_u_[3], corner_v_[3], exists_;
  Polynomial* heights_;  // one for each patch, with a channel in each lane
};

// Node `step` along side `side` of a lattice, counted from that side's first corner.
GPUMESH_INLINE int side_node(int side, int step, int divisions) {
  if (side == 0) return step;
  return side == 1 ? lattice_node(divisions - step, step, divisions)
                   : lattice_node(0, divisions - step, divisions);
}

// Gives the nodes of a half-edge the bumps that they share with other triangles: `wedge_bumps` (K) at its
// corner, and along it the mean with its twin's, or 0 if either triangle stays linear. Of two twins the
// lower writes both.
GPUMESH_INLINE void weld(const Surface& surface, int edge, const Lanes* wedge_bumps, int divisions,
                         Lanes* bumps) {
  Lanes* own = bumps + (long long)(edge / 3) * lattice_size(divisions);
  own[side_node(edge % 3, 0, divisions)] = wedge_bumps[surface.wedges[edge]];
  const int twin = surface.twins[edge];
  if (surface.sharp[edge] || twin < edge) return;
  Lanes* other = bumps + (long long)(twin / 3) * lattice_size(divisions);
  const bool both = has_patch(surface, edge / 3) && has_patch(surface, twin / 3);
  for (int step = 1; step < divisions; ++step) {
    const int here = side_node(edge % 3, step, divisions),
              there = side_node(twin % 3, divisions - step, divisions);
    own[here] = other[there] = both ? (own[here] + other[there]) * 0.5f : Lanes{};
  }
}

}  // namespace gpumesh::mesh
