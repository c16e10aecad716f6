// A pixel holds the mean of the scene over its square. So where an edge crosses a row, the differences
// between neighbours in that row sum to the jump, and their centroid is exactly the crossing.
#include "cpu/fit/edgels.h"

#include <optional>

#include "cpu/fit/buckets.h"
#include "cpu/threads.h"

namespace gpumesh::fit {
namespace {

constexpr int reach = 3;  // differences read on each side of the greatest

// The image along a row or a column, from the pixel before a boundary between two.
struct Line {
  const Image& image;
  int x, y, step_x, step_y;
  int64_t index = int64_t{y} * image.width + x;
  int64_t along_stride = step_x + step_y * image.width, aside_stride = step_y + step_x * image.width;
  bool inland = image.contains(x - reach, y - reach) && image.contains(x + reach + 1, y + reach + 1);

  Color pixel(int along, int aside) const {
    if (inland) return image[index + along * along_stride + aside * aside_stride];
    return image.at(x + along * step_x + aside * step_y, y + along * step_y + aside * step_x);
  }
  bool has_difference(int along) const {
    const int first = (step_x ? x : y) + along;
    return first >= 0 && first + 1 < (step_x ? image.width : image.height);
  }
  Color difference(int along, int aside = 0) const { return pixel(along + 1, aside) - pixel(along, aside); }
};

// The slope of the image across the line, relative to that along it, in a direction of colour.
std::optional<float> slant(const Line& line, Color direction) {
  const float along = dot(line.difference(0, -1) + 2 * line.difference(0) + line.difference(0, 1), direction);
  const float aside =
      dot(line.pixel(0, 1) + line.pixel(1, 1) - line.pixel(0, -1) - line.pixel(1, -1), direction);
  // Both rows and columns take the diagonals, lest an edge fall between them.
  if (!(std::abs(aside) < 1.5f * along)) return std::nullopt;
  return aside / along;
}

bool same_hue(Color a, Color b, float least_squared_cosine) {
  return dot(a, b) > 0 && dot(a, b) * dot(a, b) > least_squared_cosine * dot(a, a) * dot(b, b);
}

// Whether the difference is the greatest of its step. A greater one of another hue is another step.
bool is_peak(const Line& line, Color middle) {
  const Color before = line.difference(-1), after = line.difference(1);
  const float squared = dot(middle, middle);
  return !(dot(before, middle) >= squared && same_hue(before, middle, 0.8f)) &&
         !(dot(after, middle) > squared && same_hue(after, middle, 0.8f));
}

// The slope on which a step stands: the gentler of the outermost differences, unless both are edges.
Color shading_under(const Line& line, Color middle) {
  const Color before = line.difference(line.has_difference(-reach) ? -reach : reach);
  const Color after = line.difference(line.has_difference(reach) ? reach : -reach);
  const Color gentler = dot(before, before) < dot(after, after) ? before : after;
  return 25 * dot(gentler, gentler) < dot(middle, middle) || same_hue(gentler, middle, 0.6f) ? gentler
                                                                                             : Color{};
}

// The differences that make up one step, measured along its direction in colour.
struct Profile {
  Color jump;
  float total, moment = 0;
  float spread = 0;   // the second moment, with any skirts that are left out of the first
  float clutter = 0;  // the greatest squared difference nearby that is not part of the step

  Profile(const Line& line, Color shading, Color direction)
      : jump(line.difference(0) - shading), total(dot(jump, direction)) {
    const float peak = total;
    for (const int side : {-1, 1}) {
      float last = peak;
      for (int k = 1; k < reach && line.has_difference(side * k); ++k) {
        const Color step = line.difference(side * k) - shading;
        const float share = dot(step, direction);
        const bool falling = share <= 1.01f * last && same_hue(step, direction, 0.5f);
        // Where the border hides one skirt, the other stands for both.
        if (falling) spread += k * k * share * (line.has_difference(-side * k) ? 1 : 2);
        if (falling && (k == 1 || share <= 0.6f * last)) {
          jump += step, total += share, moment += side * k * share;
        } else {
          clutter = std::max(clutter, dot(step, step));
        }
        last = falling ? share : 0;
      }
    }
  }
};

std::optional<Edgel> edgel_at(const Line& line, float least_jump) {
  const Color middle = line.difference(0);
  const float squared = dot(middle, middle);
  if (4 * squared <= least_jump * least_jump || !is_peak(line, middle)) return std::nullopt;
  const Color direction = middle / std::sqrt(squared);
  const std::optional<float> slope = slant(line, direction);
  if (!slope) return std::nullopt;
  const Color shading = shading_under(line, middle);
  if (dot(shading, middle) > 0.4f * squared) return std::nullopt;
  const auto [jump, total, moment, spread, clutter] = Profile(line, shading, direction);
  // Beside a much stronger edge, a faint one is more likely ringing.
  if (total < least_jump || clutter > 9 * total * total) return std::nullopt;

  const float offset = moment / total;
  const Vec2 along = {1.0 * line.step_x, 1.0 * line.step_y}, aside = {along.y, along.x};
  const Vec2 position = Vec2{1.0 * line.x, 1.0 * line.y} + (0.5 + offset) * along;
  const float blur = (spread / total - offset * offset) / (1 + *slope * *slope);
  // Trust is halved by a neighbour with a sixth of the jump.
  return Edgel{jump, position, unit(along + *slope * aside), blur, 1 / (1 + 36 * clutter / (total * total))};
}

void scan_lines(const Image& image, int step_x, int step_y, float least_jump, std::vector<Edgel>& edgels) {
  std::vector<std::vector<Edgel>> rows(image.height - step_y);
  parallel_for(rows.size(), 16, [&](int64_t begin, int64_t end) {
    std::vector<Edgel> row;
    for (int y = begin; y < end; ++y) {
      row.clear();
      for (int x = 0; x < image.width - step_x; ++x) {
        if (const auto edgel = edgel_at({image, x, y, step_x, step_y}, least_jump)) row.push_back(*edgel);
      }
      rows[y] = row;
    }
  });
  size_t count = edgels.size();
  for (const auto& row : rows) count += row.size();
  edgels.reserve(count);
  for (const auto& row : rows) edgels.insert(edgels.end(), row.begin(), row.end());
}

// Half the squared jump that `most` of the edgels reach. The margin keeps even edges in one piece.
float strength_cutoff(const std::vector<Edgel>& edgels, size_t most) {
  if (edgels.size() <= most) return 0;
  std::vector<float> strengths;
  for (const Edgel& edgel : edgels) strengths.push_back(dot(edgel.jump, edgel.jump));
  std::nth_element(strengths.begin(), strengths.begin() + most, strengths.end(), std::greater<>());
  return strengths[most] / 2;
}

bool same_edge(const Edgel& a, const Edgel& b) {
  const double facing = dot(a.normal, b.normal);
  return std::abs(facing) > 0.8 && facing * dot(a.jump, b.jump) > 0;
}

}  // namespace

// The median twist of 2×2 blocks, which shading does not have, and edges seldom.
float estimate_noise(const Image& image) {
  std::vector<float> twists = {0};
  for (int y = 0; y + 1 < image.height; y += 2) {
    for (int x = 0; x + 1 < image.width; x += 2) {
      twists.push_back(
          length(image.at(x, y) - image.at(x + 1, y) - image.at(x, y + 1) + image.at(x + 1, y + 1)));
    }
  }
  const auto median = twists.begin() + twists.size() / 2;
  std::nth_element(twists.begin(), median, twists.end());
  return *median / 2;
}

std::vector<Edgel> find_edgels(const Image& image, float least_jump, size_t most) {
  std::vector<Edgel> found;
  scan_lines(image, 1, 0, least_jump, found);
  const size_t from_rows = found.size();
  scan_lines(image, 0, 1, least_jump, found);
  const float cutoff = strength_cutoff(found, most);

  // Near a diagonal, rows and columns find the same edge. Edgels that cross it squarely go first.
  const Buckets buckets(image, 2, found.size(), [&](size_t i) { return found[i].position; });
  std::vector<uint8_t> kept(found.size());
  for (const bool oblique : {false, true}) {
    for (size_t i = 0; i < found.size(); ++i) {
      const Edgel& edgel = found[i];
      const double squareness = i < from_rows ? edgel.normal.x : edgel.normal.y;
      if ((squareness < 0.68) != oblique || dot(edgel.jump, edgel.jump) < cutoff) continue;
      bool repeated = false;
      if (oblique || (i >= from_rows && squareness < 0.9)) {
        buckets.near(edgel.position, 0.75,
                     [&](int other) { repeated |= kept[other] && same_edge(edgel, found[other]); });
      }
      kept[i] = !repeated;
    }
  }
  size_t count = 0;
  for (size_t i = 0; i < found.size(); ++i) {
    if (kept[i]) found[count++] = found[i];
  }
  found.resize(count);
  return found;
}

}  // namespace gpumesh::fit
