#include "event/uses.hpp"

namespace replicaq {

Uses uses_of(const Model& model, const Options& options) {
  const bool records = options.log_jobs || options.log_replicas ||
                       !options.snapshot_times.empty() || model.types.count() > 0 ||
                       !model.initial.empty();
  const bool may_send_few = !std::holds_alternative<All>(model.rule) && !model.hedging.active;
  const bool wide = !model.listed() || (may_send_few && model.most_replicas() > kMostFixedWidth);
  const auto when = [](bool condition, Uses uses) { return condition ? uses : 0; };
  return when(records, kRecords) | when(!model.cancellation.plain(), kCancelling) |
         when(wide, kAnyServer) | when(model.refresh > 0, kStaleView) |
         when(model.hedging.active, kHedges) | when(model.hedging.quantile > 0, kFeedback) |
         when(model.pauses.active(), kPauses) |
         when(model.timeout.active() || !model.capacity.empty(), kFailures);
}

}  // namespace replicaq
