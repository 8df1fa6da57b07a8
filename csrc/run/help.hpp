// Chooses whether other threads help a run in its next turn, by timing its turns.
//
// Help changes no result, and does not always pay: the cores may be taken, or so far apart that
// sharing memory costs more than it saves, and that changes as threads are moved.
#pragma once

#include <algorithm>

#include "support/scalar.hpp"

namespace replicaq {

// Work is counted in whole turns, and a cost is the seconds that one takes.
class HelpChooser {
 public:
  [[nodiscard]] bool helped() const { return help_leads_ != on_trial(); }

  // Whether the turn is over, with so much done in so many seconds. The first is half a turn, and
  // one that falls well behind the other way is cut short.
  [[nodiscard]] bool ends(double done, double seconds) const {
    const double rival = (helped() ? without_ : with_).cost;
    if (rival == 0) return done >= 0.5;
    return done >= 1 || (done > 0 && seconds > (done + kMostLost) * rival);
  }

  void report(double done, double seconds) {
    (helped() ? with_ : without_).add(seconds / done);
    const bool help_pays = with_.cost < kWorthACore * without_.cost;
    const double best = earlier(with_.cost, without_.cost);
    const double lost = best > 0 ? earlier(seconds / best - done, kLongestRest / kThrift) : 0;
    if (help_pays != help_leads_) {
      help_leads_ = help_pays;
      // Help that has just failed is soon tried again, as a new thread may be better placed.
      left_ = rest_ = help_pays ? kFirstRest : later(1, 4 * lost);
    } else if (on_trial()) {
      // One thread's speed is steady, but that of help changes with every move of a thread.
      const double thrift = help_pays ? kThrift : kThrift / 4;
      left_ = rest_ = earlier(later(2 * rest_, 4 * lost), thrift * later(lost, kMostLost));
    } else {
      --left_;
    }
  }

 private:
  // Whether the slower way has this turn, as its rest is over.
  [[nodiscard]] bool on_trial() const { return left_ <= 0; }

  static constexpr double kMostLost = 0.15, kWorthACore = 0.95;
  // The slower way rests between its trials, for ever more turns, until they waste about
  // 1 / kThrift of the time.
  static constexpr double kThrift = 200;
  static constexpr double kFirstRest = 16, kLongestRest = 512;

  struct Record {
    // One slow turn may only have been interrupted.
    void add(double next) {
      cost = earlier(latest, next);
      latest = next;
    }
    double cost = 0, latest = kInfinity;  // a way that is untried looks best
  };
  Record with_, without_;
  bool help_leads_ = true;
  // The first turn is slow, as it touches memory for the first time, so it is soon timed again.
  double rest_ = 0.5, left_ = 0;
};

}  // namespace replicaq
