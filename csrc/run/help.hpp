// Chooses whether other threads help a run in its next turn, by timing its turns.
//
// Help changes no result, and does not always pay: the cores may be taken, or so far apart that
// sharing memory costs more than it saves, and that changes as threads are moved.
#pragma once

#include <algorithm>

#include "support/scalar.hpp"

namespace replicaq {

class HelpChooser {
 public:
  [[nodiscard]] bool helped() const { return help_leads_ != trial_; }

  // Ends a turn, which took so many seconds a job.
  void report(double cost) {
    (helped() ? with_ : without_).add(cost);
    const double ratio = with_.cost / without_.cost;
    if ((ratio < 1) != help_leads_) {
      help_leads_ = !help_leads_;
      // Help that has just failed is soon tried again, as a new thread may be better placed.
      left_ = rest_ = help_leads_ ? kFirstRest : 1;
    } else if (trial_) {
      const double loss = later(ratio, 1 / ratio) - 1;
      left_ = rest_ = earlier(3 * rest_, std::clamp(kThrift * loss, kLongRest, kLongestRest));
    } else {
      --left_;
    }
    trial_ = left_ <= 0;
  }

 private:
  // The slower way rests between its trials, for ever more turns, until they waste about
  // 1 / kThrift of the time.
  static constexpr double kThrift = 200;
  static constexpr double kFirstRest = 9, kLongRest = 32, kLongestRest = 512;

  struct Record {
    // One slow turn may only have been interrupted.
    void add(double next) {
      cost = earlier(latest, next);
      latest = next;
    }
    double cost = kInfinity, latest = kInfinity;
  };
  Record with_, without_;
  bool help_leads_ = true, trial_ = false;
  // A run's first turns are slow, as it touches its memory for the first time.
  double rest_ = kFirstRest, left_ = 4;
};

}  // namespace replicaq
