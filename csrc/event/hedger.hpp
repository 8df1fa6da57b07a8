// The dispatcher's own state under hedging: the delay, and the bucket of tokens.
#pragma once

#include <cmath>

#include "model/model.hpp"
#include "support/archive.hpp"

namespace replicaq {

// The hedges of one try that are due at one instant. The rule is asked for each in turn, so Ctrl-C
// can leave a round half sent.
struct HedgeRound {
  std::uint32_t made_before = 0;  // the try's attempts before this round
  std::uint32_t due = 0;
  std::uint32_t refused = 0;   // of those due, for lack of tokens
  std::uint32_t unsent = 0;    // of the others; 0 between rounds
  std::uint32_t replicas = 0;  // that the try has once all are sent

  void serialize(Archive& archive) {
    if (archive.reading() ? !archive.has("round.unsent") : unsent == 0) return;
    archive.value("round.made_before", made_before);
    archive.value("round.due", due);
    archive.value("round.refused", refused);
    archive.value("round.unsent", unsent);
    archive.value("round.replicas", replicas);
  }
};

class Hedger {
 public:
  explicit Hedger(const Model& model)
      : model_(&model),
        delay_(model.hedging.quantile > 0 ? model.service_time * first_share(model.hedging)
                                          : model.hedging.delay),
        tokens_(model.hedging.budget < kInfinity ? model.hedging.burst : kInfinity) {}

  [[nodiscard]] double delay() const { return delay_; }
  [[nodiscard]] bool tracks() const { return model_->hedging.quantile > 0; }
  [[nodiscard]] double tokens() const { return tokens_; }
  void spend() { tokens_ -= 1; }
  void earn() {
    const Hedging& hedging = model_->hedging;
    if (tokens_ < kInfinity) tokens_ = earlier(tokens_ + hedging.budget, hedging.burst);
  }

  // Robbins and Monro's method, on the logarithm of the delay. As the delay stays bounded, the
  // share of tries that outlast their delay tends to exactly 1 - quantile.
  void observe(bool outlasted) {
    const double share = 1 - model_->hedging.quantile;
    observed_ += 1;
    // Steps keep shrinking, or the delay would follow each spell of congestion and fatten the tail.
    // A trace's load may drift, so there they stop where the delay wanders by about 2%. News comes
    // a delay late, so the tries that are under way must not move it far.
    const double memory = earlier(4 + share * observed_ / 4, model_->replays() ? 400 : kInfinity);
    const double under_way = share * model_->rate * delay_;
    const double step = (static_cast<double>(outlasted) - share) / (memory + 6 * under_way);
    delay_ *= (2 + step) / (2 - step);
    delay_ = earlier(later(delay_, 1e-9 * model_->service_time), 2 * model_->timeout.after);
  }

  void serialize(Archive& archive) {
    if (!model_->hedging.active || !archive.has("hedger.delay")) return;
    archive.value("hedger.delay", delay_);
    archive.value("hedger.tokens", tokens_);
    archive.value("hedger.observed", observed_);
  }

 private:
  // That quantile of an exponential of mean 1.
  static double first_share(const Hedging& hedging) { return -std::log1p(-hedging.quantile); }

  const Model* model_;
  double delay_, tokens_;
  double observed_ = 0;
};

}  // namespace replicaq
