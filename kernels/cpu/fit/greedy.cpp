#include "cpu/fit/greedy.h"

#include <queue>
#include <tuple>

#include "cpu/fit/scan.h"

namespace gpumesh::fit {
namespace {

// On a checkerboard the worst pixel is always next to a vertex, so faces never shrink and the time is
// quadratic. After this many passes over the image, which photographs stay under, points are spaced out.
constexpr int64_t patience = 150;

// Each halving of the faces takes a few passes over the image. So that a large image needs no more passes than a
// small one, its large faces are judged by about this many pixels, in evenly spaced rows.
constexpr int64_t large_image = 1 << 20, skimmed_pixels = 512;

struct Candidate {
  float error;  // summed over the face
  FaceId face;
  uint32_t version;
  int32_t x, y;

  bool operator<(const Candidate& other) const {
    return std::tie(error, face, version) < std::tie(other.error, other.face, other.version);
  }
};

class Inserter {
 public:
  Inserter(Triangulation& mesh, Wedges& wedges, const Image& image, const std::vector<Cover>& cover,
           Placement placement, float tolerance, bool may_skim)
      : mesh_(mesh),
        wedges_(wedges),
        image_(image),
        cover_(cover),
        placement_(placement),
        tolerance_(tolerance),
        skims_(may_skim && image.size() > large_image) {}

  void run(int64_t budget) {
    grow();
    for (VertexId vertex = 0; vertex < mesh_.vertex_count(); ++vertex) revalue(vertex);
    for (FaceId face = 0; face < mesh_.face_count(); ++face) measure(face);
    while (mesh_.vertex_count() < budget && !queue_.empty()) {
      const Candidate worst = queue_.top();
      queue_.pop();
      if (worst.version == versions_[worst.face]) insert(worst);
    }
  }

 private:
  void grow() {
    values_.resize(mesh_.edge_count());
    versions_.resize(mesh_.face_count());
    for (VertexId vertex = samples_.size(); vertex < mesh_.vertex_count(); ++vertex) {
      samples_.push_back(image_.bilinear(to_vec(mesh_.point(vertex))));
    }
  }

  Color value(EdgeId corner) const {
    return wedges_.on_tear(mesh_.origin(corner)) ? values_[corner] : samples_[mesh_.origin(corner)];
  }

  // Gives each wedge of a vertex on a tear its value, and notes the faces that this changes.
  void revalue(VertexId vertex) {
    if (!wedges_.on_tear(vertex)) return;
    for (const Wedge& wedge : wedges_.around(vertex)) {
      const Color fresh = wedges_.value(wedge, image_);
      for (const EdgeId corner : wedge) {
        if (const Color change = fresh - values_[corner]; dot(change, change) > 0) {
          stale_.push_back(face_of(corner));
        }
        values_[corner] = fresh;
      }
    }
  }

  void insert(const Candidate& candidate) {
    const Point pixel = {candidate.x * subpixels, candidate.y * subpixels};
    const VertexId added = mesh_.vertex_count();
    if (placement_ == Placement::well_spaced)
      mesh_.insert(snap_to_border(pixel, candidate.face), candidate.face);
    if (mesh_.vertex_count() == added && mesh_.insert(pixel, candidate.face) != added) return;
    grow();

    // The faces that changed are those around the new vertex.
    stale_.assign(1, candidate.face);
    mesh_.around(added, [&](EdgeId spoke) {
      stale_.push_back(face_of(spoke));
      revalue(mesh_.target(spoke));
      if (mesh_.twin(previous(spoke)) == none) revalue(mesh_.origin(previous(spoke)));
    });
    std::sort(stale_.begin(), stale_.end());
    stale_.erase(std::unique(stale_.begin(), stale_.end()), stale_.end());
    for (const FaceId face : stale_) measure(face);
  }

  // The foot of the pixel on a border edge of its face, if the two would make a sliver.
  Point snap_to_border(Point pixel, FaceId face) const {
    for (EdgeId edge = 3 * face; edge < 3 * face + 3; ++edge) {
      if (mesh_.twin(edge) != none) continue;
      const Point from = mesh_.point(mesh_.origin(edge)), to = mesh_.point(mesh_.target(edge));
      const Point foot = from.x == to.x ? Point{from.x, pixel.y} : Point{pixel.x, from.y};
      const bool sliver = dot(unit(to_vec(from) - to_vec(pixel)), unit(to_vec(to) - to_vec(pixel))) < -0.4;
      if (sliver && cover_[image_.index(to_vec(foot))] == Cover::clear) return foot;
    }
    return pixel;
  }

  void measure(FaceId face, bool thoroughly = false) {
    const Point corners[3] = {mesh_.point(mesh_.origin(3 * face)), mesh_.point(mesh_.origin(3 * face + 1)),
                              mesh_.point(mesh_.origin(3 * face + 2))};
    const Barycentric weights_at(corners);
    const Color base = value(3 * face);
    const Color second = value(3 * face + 1) - base, third = value(3 * face + 2) - base;
    const Color slope =
        static_cast<float>(weights_at.second.x) * second + static_cast<float>(weights_at.third.x) * third;
    const bool spaced = placement_ == Placement::well_spaced || scanned_ > patience * image_.size();
    const int64_t pixels = orient(corners[0], corners[1], corners[2]) / (2 * subpixels * subpixels);
    int64_t row_step = 1;
    while (skims_ && !thoroughly && row_step < 16 && pixels >= 2 * row_step * skimmed_pixels) row_step *= 2;

    Candidate candidate = {0, face, ++versions_[face], none, none};
    float best = tolerance_ * tolerance_;
    scan_triangle(corners, image_, 0, [&](int64_t y, int64_t first, int64_t last) {
      if ((y + face) & (row_step - 1)) return;
      const Color start = weights_at(first, y), row = base + start[1] * second + start[2] * third;
      float row_error = 0;
      for (int64_t x = first, pixel = y * image_.width + first; x <= last; ++x, ++pixel) {
        if (cover_[pixel] != Cover::clear) continue;
        const Color miss = image_[pixel] - (row + static_cast<float>(x - first) * slope);
        float error = dot(miss, miss);
        row_error += error;
        if (error <= best) continue;
        if (spaced) error *= centrality(weights_at(x, y));
        if (error > best) best = error, candidate.x = x, candidate.y = y;
      }
      candidate.error += row_step * row_error;
      scanned_ += last - first + 1;
    });
    if (candidate.x != none)
      queue_.push(candidate);
    else if (row_step > 1)
      measure(face, true);
  }

  // From 0 at a corner to 1 at the centroid.
  static float centrality(Color weights) { return 1.5f * (1 - dot(weights, weights)); }

  Triangulation& mesh_;
  Wedges& wedges_;
  const Image& image_;
  const std::vector<Cover>& cover_;
  const Placement placement_;
  const float tolerance_;
  const bool skims_;
  std::vector<Color> samples_;      // by vertex
  std::vector<Color> values_;       // by corner, at vertices on tears
  std::vector<uint32_t> versions_;  // by face; older candidates in the queue are void
  std::vector<FaceId> stale_;
  std::priority_queue<Candidate> queue_;
  int64_t scanned_ = 0;
};

}  // namespace

void insert_greedily(Triangulation& mesh, Wedges& wedges, const Image& image, const std::vector<Cover>& cover,
                     Placement placement, int64_t budget, float tolerance, bool may_skim) {
  Inserter(mesh, wedges, image, cover, placement, tolerance, may_skim).run(budget);
}

}  // namespace gpumesh::fit
