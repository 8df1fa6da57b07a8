#include "model/router.hpp"

namespace replicaq {

Router::Router(const Model& model, const StreamKey& key)
    : scoreboard(model),
      redraw(model, key),
      model_(&model),
      by_column_(model.trace.columns() > 1),
      picks_(std::max(model.candidates, 1U)) {}

std::span<const Pick> Router::picks_of(const Offer& offer, std::span<const std::uint32_t> sent) {
  if (picks_.size() < sent.size()) picks_.resize(sent.size());
  const std::span picks = std::span(picks_).first(sent.size());
  for (std::uint32_t k = 0; k < picks.size(); ++k) picks[k] = pick_sent(offer, sent[k], k);
  if (!std::ranges::is_sorted(picks, {}, &Pick::position)) {
    std::ranges::sort(picks, {}, &Pick::position);
  }
  return picks;
}

}  // namespace replicaq
