// Timers of jobs, which end by time and then oldest job first. Most are set in that order, so they
// wait in a queue; the others go to a heap. None is removed early: its owner says which are stale.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <functional>
#include <vector>

#include "support/scalar.hpp"

namespace replicaq {

struct Timer {
  double time = kInfinity;
  std::int64_t ticket = 0;  // of the try
  std::uint32_t holder = 0;

  bool operator>(const Timer& other) const {
    return time > other.time || (time == other.time && ticket > other.ticket);
  }
};

class Timers {
 public:
  [[nodiscard]] Timer first() const {
    if (heap_leads()) return heap_.front();
    return begin_ < end_ ? at(begin_) : Timer();
  }
  [[nodiscard]] double next_time() const { return next_time_; }

  [[gnu::always_inline]] void set(const Timer timer, auto current) {
    if (timer.time == kInfinity) return;
    reserve(1, current);
    if (begin_ < end_ && at(end_ - 1) > timer) [[unlikely]] {
      push_heap(timer);
    } else {
      ring_[end_++ & mask_] = timer;
    }
    next_time_ = earlier(next_time_, timer.time);
  }

  [[gnu::always_inline]] void reserve(std::size_t more, auto current) {
    if (end_ - begin_ + heap_.size() + more > mask_ + 1) [[unlikely]] {
      tidy(more, current);
    }
  }

  // Ends the first timer, and those right behind it that are stale. Calls step() for each, which
  // may prefetch.
  [[gnu::always_inline]] void pop(auto current, auto step) {
    if (heap_leads()) {
      pop_heap();
    } else {
      ++begin_;
    }
    for (step(); begin_ < end_ && !current(at(begin_)); step()) ++begin_;
    find_first();
  }
  [[gnu::always_inline]] void pop(auto current) {
    pop(current, [] {});
  }

  // Quicker ways to set and end timers, while they all come in order and have room reserved.
  [[nodiscard]] bool in_order() const { return heap_.empty(); }
  [[gnu::always_inline]] void enqueue(const Timer timer) {
    ring_[end_ & mask_] = timer;
    end_ += static_cast<int>(timer.time < kInfinity);
    next_time_ = earlier(next_time_, timer.time);
  }
  [[gnu::always_inline]] Timer dequeue() {
    const Timer timer = at(begin_++);
    next_time_ = begin_ < end_ ? at(begin_).time : kInfinity;
    return timer;
  }

  // The holder of a timer that is so many away, or else of a past one or 0; for prefetching.
  [[nodiscard]] std::uint32_t upcoming(std::size_t ahead) const {
    return at(begin_ + ahead).holder;
  }

  // In order.
  [[nodiscard]] std::vector<Timer> list(auto current) const {
    std::vector<Timer> all = heap_;
    for (std::size_t i = begin_; i < end_; ++i) all.push_back(at(i));
    std::erase_if(all, [&](const Timer& timer) { return !current(timer); });
    std::ranges::sort(all, [](const Timer& a, const Timer& b) { return b > a; });
    return all;
  }

 private:
  [[nodiscard]] const Timer& at(std::size_t i) const { return ring_[i & mask_]; }
  [[nodiscard]] bool heap_leads() const {
    return !heap_.empty() && (begin_ == end_ || at(begin_) > heap_.front());
  }
  [[gnu::always_inline]] void find_first() { next_time_ = first().time; }
  [[gnu::noinline]] void push_heap(const Timer timer) {
    heap_.push_back(timer);
    std::push_heap(heap_.begin(), heap_.end(), std::greater<>());
  }
  [[gnu::noinline]] void pop_heap() {
    std::pop_heap(heap_.begin(), heap_.end(), std::greater<>());
    heap_.pop_back();
  }

  // Long timers of jobs that have left would otherwise pile up.
  [[gnu::noinline]] void tidy(std::size_t more, auto current) {
    std::erase_if(heap_, [&](const Timer& timer) { return !current(timer); });
    std::make_heap(heap_.begin(), heap_.end(), std::greater<>());
    std::vector<Timer> kept;
    for (; begin_ < end_; ++begin_) {
      if (current(at(begin_))) kept.push_back(at(begin_));
    }
    begin_ = 0;
    end_ = kept.size();
    ring_ = std::move(kept);
    ring_.resize(std::bit_ceil(std::max(2 * (end_ + heap_.size() + more), kLeastRoom)));
    mask_ = ring_.size() - 1;
    find_first();
  }

  static constexpr std::size_t kLeastRoom = 256;

  double next_time_ = kInfinity;
  std::vector<Timer> ring_ = std::vector<Timer>(1), heap_;
  std::size_t begin_ = 0, end_ = 0, mask_ = 0;  // of the queue, which goes round the ring
};

}  // namespace replicaq
