// Jobs that are done, waiting to be entered in the statistics. A tight loop enters them far quicker
// than the event engine could between its events. They keep their order, so sums round alike
// whenever that happens.
#pragma once

#include <array>
#include <cstdint>

#include "measure/statistics.hpp"

namespace replicaq {

class ServedJobs {
 public:
  explicit ServedJobs(double bin_scale) : bin_scale_(bin_scale) {}

  [[gnu::always_inline]] void add(Statistics& statistics, Statistics::Slot slot, double response,
                                  double waiting) {
    slots_[count_] = slot;
    responses_[count_] = response;
    waits_[count_] = waiting;
    if (++count_ == kRoom) [[unlikely]] {
      enter(statistics);
    }
  }

  // Returns work(), and enters what it added, even if a user's rule throws.
  auto enter_after(Statistics& statistics, auto work) {
    try {
      const auto result = work();
      enter(statistics);
      return result;
    } catch (...) {
      enter(statistics);
      throw;
    }
  }

 private:
  void enter(Statistics& statistics);

  static constexpr std::size_t kRoom = 128;

  double bin_scale_;
  std::size_t count_ = 0;
  std::array<double, kRoom> responses_{}, waits_{};
  std::array<std::uint8_t, kRoom> slots_{};
};

}  // namespace replicaq
