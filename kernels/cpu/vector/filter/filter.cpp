// A filtered shrink: the tables of weights, and the way of a thread's rows through the two passes.
#include "cpu/bands.h"
#include "cpu/vector/filter/passes.h"
#include "cpu/vector/simd/convert.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

// Writes whole vectors, with zeros after the window's last weight.
GPUMESH_FLATTEN void find_weights(const FilterAxis& axis, const FilterWindow& window, float* weights) {
  for (int tap = 0; tap < window.count; tap += lanes) {
    const Ints taps = counting() + tap;
    const Floats x = axis.distance(window, to_floats(taps + (window.first - window.anchor)));
    Ints raw = truncate(scaled_filter(axis.filter, x));
    if (axis.filter == Filter::area)
      raw = taps == window.count - 1 ? window.last_share : taps == 0 ? window.first_share : raw;
    store(weights + tap, taps < window.count ? raw : 0);
  }
  int64_t total = 0;
  for (int tap = 0; tap < window.count; ++tap) total += load<int32_t>(weights + tap);
  const float scale = inverse_total(total);
  for (int tap = 0; tap < window.count; tap += lanes)
    store(weights + tap, to_floats(load<Ints>(weights + tap)) * scale);
}

// Lines of one width.
class Lines {
 public:
  Lines(const Passes& passes, int width, int64_t count)
      : pitch_(pitch_for(passes, width)), size_(pitch_ * passes.planes), memory_(size_ * count) {}
  // An odd count of cache lines, so that `lanes` of them do not crowd into one set of the cache.
  static int64_t pitch_for(const Passes& passes, int width) {
    return round_up(int64_t(width) * passes.period * passes.item_size + Line::slack, 64) | 64;
  }
  Line operator[](int64_t index) const { return {&memory_[index * size_], pitch_}; }

 private:
  int64_t pitch_, size_;
  Scratch<uint8_t> memory_;
};

struct Plan {
  FilterJob job;
  const Windows &columns, &rows;
  bool in_integers, goes_along, goes_down, is_along_first;
  const uint8_t* last_safe_row;  // in memory: the slack of any later one would lie beyond the source
};

class Worker {
 public:
  explicit Worker(const Plan& plan)
      : plan_(plan),
        source_(plan.job.source),
        target_(plan.job.target),
        passes_((plan.in_integers ? byte_passes : value_passes)(plan.job, plan.columns, plan.rows)),
        group_(plan.is_along_first ? std::min(lanes, source_.height) : 1),
        slots_(count_slots()),
        held_(slots_),
        window_rows_(*passes_, down_width(), slots_ * group_),
        wide_(*passes_, source_.width, plan.is_along_first ? group_ : band_rows()),
        narrow_(*passes_, target_.width,
                plan.is_along_first ? 1
                : plan.goes_along   ? band_rows()
                                    : 0) {}

  void operator()(int64_t image, int top, int bottom) {
    image_ = image;
    first_row_ = plan_.rows.spans[top].first;
    std::fill_n(held_.data(), slots_, -1);
    if (plan_.is_along_first)
      for (int y = top; y < bottom; ++y) passes_->write(down(y, narrow_[0]), target_.row(image, y));
    else
      for (int y = top; y < bottom; y += band_rows()) down_then_along(y, std::min(band_rows(), bottom - y));
  }

 private:
  int band_rows() const { return plan_.goes_along ? std::min(lanes, target_.height) : 1; }
  int down_width() const { return plan_.is_along_first ? target_.width : source_.width; }

  // Groups enough for a whole window, unless that is much memory: then rows are made again for each window.
  int count_slots() const {
    constexpr int64_t most_bytes = 4 << 20;
    if (!plan_.goes_down) return 0;
    const int64_t line_size = Lines::pitch_for(*passes_, down_width()) * passes_->planes;
    const int64_t wanted =
        std::min<int64_t>(plan_.rows.most_taps, std::max<int64_t>(most_bytes / line_size, Passes::most_rows));
    const int64_t all = source_.height + 1;  // a window that is padded to pairs may end past the last row
    return int((std::min(wanted + group_ - 1, all) + group_ - 1) / group_);
  }

  // `y` counts from the first row that any window takes.
  const uint8_t* source_row(int y) const {
    return source_.row(image_, std::min(plan_.rows.begin + y, source_.height - 1));
  }
  bool is_line(const uint8_t* row) const { return passes_->reads_in_place && row <= plan_.last_safe_row; }

  Line source_line(int y, Line room) {
    const uint8_t* row = source_row(y);
    if (is_line(row)) return {const_cast<uint8_t*>(row), source_.channel_stride};
    passes_->read(row, room);
    return room;
  }

  // Row y of what the pass down reads.
  Line window_row(int y) {
    if (!plan_.is_along_first && is_line(source_row(y))) return source_line(y, {});
    const int group = (y - first_row_) / group_, slot = group % slots_, top = first_row_ + group * group_;
    if (held_[slot] != group) {
      held_[slot] = group;
      if (plan_.is_along_first)
        along_from_source(top, slot * group_);
      else
        source_line(y, window_rows_[slot]);
    }
    return window_rows_[slot * group_ + y - top];
  }

  void along_from_source(int top, int first_line) {
    Line from[lanes], to[lanes];
    for (int k = 0; k < group_; ++k)
      from[k] = source_line(top + k, wide_[k]), to[k] = window_rows_[first_line + k];
    along(from, to, group_);
    for (int k = 0; k < group_; ++k) passes_->settle(to[k], target_.width);
  }

  void along(Line* from, Line* to, int count) {
    for (int k = count; k < lanes; ++k) from[k] = from[0], to[k] = to[0];
    passes_->along(from, to);
  }

  Line down(int y, Line to) {
    const Windows::Span span = plan_.rows.spans[y];
    if (passes_->wants_anchor) passes_->set_anchor(window_row(span.anchor), down_width());
    for (int tap = 0; tap < span.count; tap += Passes::most_rows) {
      Line rows[Passes::most_rows];
      const int count = std::min(Passes::most_rows, span.count - tap);
      for (int k = 0; k < count; ++k) rows[k] = window_row(span.first + tap + k);
      passes_->down(y, tap, rows, count, down_width(), to);
    }
    return to;
  }

  void down_then_along(int top, int count) {
    Line from[lanes], to[lanes];
    for (int k = 0; k < count; ++k) {
      from[k] = plan_.goes_down ? down(top + k, wide_[k]) : source_line(top + k, wide_[k]);
      if (plan_.goes_down && plan_.goes_along) passes_->settle(from[k], source_.width);
      to[k] = plan_.goes_along ? narrow_[k] : from[k];
    }
    if (plan_.goes_along) along(from, to, count);
    for (int k = 0; k < count; ++k) passes_->write(to[k], target_.row(image_, top + k));
  }

  const Plan& plan_;
  const Batch &source_, &target_;
  const std::unique_ptr<Passes> passes_;
  const int group_, slots_;  // `window_rows_` holds `slots_` groups of `group_` rows that are made together
  Scratch<int> held_;        // the group in each slot, counted from `first_row_`
  Lines window_rows_, wide_, narrow_;
  int64_t image_ = 0;
  int first_row_ = 0;
};

const uint8_t* last_safe_row(const Batch& source) {
  const auto span = [](int64_t stride, int64_t count) { return std::max<int64_t>(stride * (count - 1), 0); };
  const int64_t offset =
      span(source.image_stride, source.count) + span(source.row_stride, source.height) - Line::slack;
  return reinterpret_cast<const uint8_t*>(reinterpret_cast<intptr_t>(source.data) + offset);
}

}  // namespace

Windows::Windows(const FilterAxis& axis, bool in_pairs)
    : size(axis.target_size),
      fixed_bits(axis.fixed_bits()),
      spans(size),
      pitch_(round_up(axis.most_taps() + in_pairs, 2)),
      floats_(in_pairs ? pitch_ : pitch_ * size),
      fixed_(in_pairs ? pitch_ * size : 0) {
  begin = axis.window(0).first;
  for (int index = 0; index < size; ++index) {
    const FilterWindow window = axis.window(index);
    Span span{window.first - begin, window.count, window.anchor - begin};
    end = window.first + window.count;
    find_weights(axis, window, &floats_[in_pairs ? 0 : index * pitch_]);
    if (in_pairs) {
      const int odd = span.first % 2;
      for (int tap = 0; tap < window.count; tap += lanes) {
        const Ints biased = truncate(biased_fixed_weight(load<Floats>(&floats_[tap]), fixed_bits));
        store_samples(&fixed_[index * pitch_ + odd + tap], (biased - fixed_weight_bias) & 0xffff);
      }
      span.first -= odd, span.count = int(round_up(span.count + odd, 2));
    }
    spans[index] = span;
    most_taps = std::max(most_taps, span.count);
  }
}

void filter(const FilterJob& job) {
  const bool in_integers = job.source.type == SampleType::uint8 && !job.opaque && fits_integers(job.x, job.y);
  const bool goes_along = !job.x.is_identity(), goes_down = !job.y.is_identity() || !goes_along;
  const bool is_along_first =
      goes_along && goes_down && !goes_down_first(job.x, job.y, job.source.is_unsigned());
  const Windows columns(job.x, in_integers), rows(job.y, in_integers);
  Plan plan{job, columns, rows, in_integers, goes_along, goes_down, is_along_first, nullptr};
  Batch& source = plan.job.source;
  source.data += columns.begin * source.pixel_stride;
  source.width = columns.end - columns.begin;
  plan.last_safe_row = last_safe_row(source);
  note_engine(in_integers ? "filter_bytes" : "filter_values");

  // Bands repeat the rows that their windows share, so they are few and tall.
  const Batch& target = job.target;
  const int64_t cost_of_row = source.row_samples() * rows.most_taps / 2 * (in_integers ? 1 : 4);
  const int64_t for_a_thread = target.count * target.height / num_threads();
  const int64_t tall = for_a_thread / std::max<int64_t>(for_a_thread / 128, 1);
  for_each_band_of(target.count, target.height,
                   std::max(tall, samples_worth_a_thread / std::max<int64_t>(cost_of_row, 1)),
                   [&] { return Worker(plan); });
}

}  // namespace gpumesh::GPUMESH_ISA
