#include "cpu/fit/fit.h"

#include <numeric>
#include <tuple>

#include "cpu/fit/greedy.h"
#include "cpu/fit/point_order.h"
#include "cpu/fit/values.h"

namespace gpumesh::fit {
namespace {

constexpr int frame_vertices = 4;

// The rectangle through the outer pixel centres, or around the whole pixels.
std::vector<Point> frame(const Image& image, Method method) {
  const double margin = method == Method::splines || image.width == 1 || image.height == 1 ? 0.5 : 0;
  const Point low = to_point({-margin, -margin});
  const Point high = to_point({image.width - 1 + margin, image.height - 1 + margin});
  return {low, {high.x, low.y}, high, {low.x, high.y}};
}

Outline find_outline(const Image& image, const Settings& settings) {
  const int64_t budget = settings.budget - frame_vertices;
  if (settings.method == Method::paper) return canny_outline(image, budget);
  if (settings.method == Method::splines) return spline_outline(image, budget, settings.least_jump);
  return {{}, std::vector<Cover>(image.size())};
}

// Makes a tear of the segment, unless it runs along the border. If an earlier tear is in the way, it goes
// round by that one's nearer end if that is close, or else stops short.
void add_tear(Triangulation& mesh, VertexId from, VertexId to, int detours = 2) {
  const Point low = mesh.point(0), high = mesh.point(2), a = mesh.point(from), b = mesh.point(to);
  if ((a.x == b.x && (a.x == low.x || a.x == high.x)) || (a.y == b.y && (a.y == low.y || a.y == high.y)))
    return;
  const EdgeId obstacle = mesh.constrain(from, to);
  if (obstacle == none || detours == 0) return;
  const auto distance = [&](VertexId vertex) {
    return segment_distance(to_vec(a), to_vec(b), to_vec(mesh.point(vertex)));
  };
  const VertexId first = mesh.origin(obstacle), second = mesh.target(obstacle);
  const VertexId nearer = distance(first) <= distance(second) ? first : second;
  if (distance(nearer) > 1.5) return;
  add_tear(mesh, from, nearer, detours - 1);
  add_tear(mesh, nearer, to, detours - 1);
}

// Returns the vertices that the outline pins.
std::vector<VertexId> add_outline(Triangulation& mesh, const Outline& outline) {
  std::vector<Point> points;
  for (const Polyline& polyline : outline.polylines)
    points.insert(points.end(), polyline.points.begin(), polyline.points.end());
  std::vector<VertexId> vertices(points.size()), pinned;
  for (const int32_t index : insertion_order(points)) vertices[index] = mesh.insert(points[index]);
  const VertexId* chain = vertices.data();
  for (const Polyline& polyline : outline.polylines) {
    const size_t count = polyline.points.size();
    for (size_t k = 1; k < count; ++k) add_tear(mesh, chain[k - 1], chain[k]);
    if (polyline.pinned_ends) pinned.insert(pinned.end(), {chain[0], chain[count - 1]});
    chain += count;
  }
  return pinned;
}

// By vertex: those that subdivision leaves alone.
std::vector<uint8_t> find_corners(const Triangulation& mesh, const std::vector<VertexId>& pinned) {
  std::vector<uint8_t> corners(mesh.vertex_count());
  for (VertexId vertex = 0; vertex < mesh.vertex_count(); ++vertex) {
    int tears = 0, border = 0;
    mesh.around(vertex,
                [&](EdgeId spoke) { tears += mesh.constrained(spoke), border += mesh.twin(spoke) == none; });
    corners[vertex] = vertex < frame_vertices || (tears > 0 && (tears != 2 || border > 0));
  }
  for (const VertexId vertex : pinned) corners[vertex] = true;
  return corners;
}

// The indices below `count` in bands of rows, so that neighbours in the image are close in memory.
template <class Position>
std::vector<int32_t> banded_order(int32_t count, const Position& position) {
  std::vector<std::tuple<int32_t, int32_t, int32_t>> keys;
  for (int32_t i = 0; i < count; ++i) keys.emplace_back(position(i).y / (32 * subpixels), position(i).x, i);
  std::sort(keys.begin(), keys.end());
  std::vector<int32_t> order;
  for (const auto& key : keys) order.push_back(std::get<2>(key));
  return order;
}

// The finished triangulation, renumbered and cut along its tears.
struct Layout {
  FittedMesh mesh;
  Sheet sheet;
  std::vector<Vec2> positions;             // by wedge
  std::vector<std::vector<Color>> values;  // by layer and wedge
};

Layout lay_out(const Triangulation& mesh, Wedges& wedges, const std::vector<uint8_t>& corners,
               const std::vector<Image>& layers) {
  std::vector<FaceId> new_face(mesh.face_count());
  FaceId placed = 0;
  for (const FaceId face :
       banded_order(mesh.face_count(), [&](FaceId f) { return mesh.point(mesh.origin(3 * f)); })) {
    new_face[face] = placed++;
  }
  const auto renumbered = [&](EdgeId edge) { return 3 * new_face[face_of(edge)] + edge % 3; };

  Layout layout;
  auto& [result, sheet, positions, values] = layout;
  result.triangles.resize(mesh.edge_count());
  sheet.wedges = sheet.twins = result.triangles;
  values.resize(layers.size());
  for (const VertexId vertex : banded_order(mesh.vertex_count(), [&](VertexId v) { return mesh.point(v); })) {
    const Vec2 position = to_vec(mesh.point(vertex));
    for (const Wedge& wedge : wedges.around(vertex)) {
      for (const EdgeId spoke : wedge) {
        const bool open = mesh.constrained(spoke) || mesh.twin(spoke) == none;
        result.triangles[renumbered(spoke)] = result.corners.size();
        sheet.wedges[renumbered(spoke)] = positions.size();
        sheet.twins[renumbered(spoke)] = open ? none : renumbered(mesh.twin(spoke));
      }
      for (size_t i = 0; i < layers.size(); ++i) values[i].push_back(wedges.value(wedge, layers[i]));
      positions.push_back(position);
      sheet.pinned.push_back(corners[vertex]);
    }
    result.points.insert(result.points.end(), {position.x, position.y});
    result.corners.push_back(corners[vertex]);
  }
  for (EdgeId edge = 0; edge < mesh.edge_count(); ++edge) {
    if (!mesh.constrained(edge) || mesh.twin(edge) > edge) continue;
    for (const EdgeId end : {edge, next(edge)}) result.tears.push_back(result.triangles[renumbered(end)]);
  }
  result.wedges = sheet.wedges;
  return layout;
}

}  // namespace

FittedMesh fit_mesh(const Image& guide, const std::vector<Image>& layers, const Settings& settings) {
  const bool splines = settings.method == Method::splines;
  const Outline outline = find_outline(guide, settings);
  Triangulation mesh(frame(guide, settings.method));
  const std::vector<VertexId> pinned = add_outline(mesh, outline);
  Wedges wedges(mesh, outline.cover, splines ? WedgeRule::nearest_clear : WedgeRule::backfill);
  insert_greedily(mesh, wedges, guide, outline.cover,
                  splines ? Placement::well_spaced : Placement::worst_pixel, settings.budget,
                  settings.tolerance, settings.method != Method::paper);

  Layout layout = lay_out(mesh, wedges, find_corners(mesh, pinned), layers);
  for (size_t i = 0; splines && i < layers.size(); ++i) {
    fit_values(layout.sheet, layout.positions, layers[i], outline.cover, layout.values[i]);
  }
  for (const std::vector<Color>& layer : layout.values) {
    for (const Color value : layer)
      layout.mesh.values.insert(layout.mesh.values.end(), {value[0], value[1], value[2], value[3]});
  }
  return std::move(layout.mesh);
}

}  // namespace gpumesh::fit
