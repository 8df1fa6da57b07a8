// Finds out whether an optional step saves time, by timing a block with it and one without now and
// then. The step must change no result.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>

namespace replicaq {

class Trial {
 public:
  // Calls work(with), for one of many equal pieces of work.
  void run(auto work) {
    const std::uint32_t turn = turns_++ % kPeriod;
    const bool timed = turn < 2;
    const Clock::time_point start = timed ? Clock::now() : Clock::time_point();
    work(timed ? turn == 0 : lead_ >= 0);
    if (!timed) return;
    const Clock::duration taken = Clock::now() - start;
    // Votes, because one interrupt would swamp a sum of times.
    if (turn == 1) lead_ = std::clamp(lead_ + (with_ < taken ? 1 : -1), -kMostLead, kMostLead);
    with_ = taken;
  }

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr std::uint32_t kPeriod = 128;
  static constexpr int kMostLead = 8;

  std::uint32_t turns_ = 0;
  int lead_ = 0;
  Clock::duration with_{};
};

}  // namespace replicaq
