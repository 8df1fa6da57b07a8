#include "event/fcfs_servers.hpp"
#include "event/loop.hpp"
#include "event/ranked_servers.hpp"

namespace replicaq {

namespace {

template <class Servers>
std::unique_ptr<Engine> make(const Model& model, const Options& options, const StreamKey& key) {
  const bool plain = model.cancellation.plain() && !model.hedged && !model.route &&
                     model.candidates > 0 && model.types.count() == 0 && model.initial.empty() &&
                     !options.log_jobs && !options.log_replicas && options.snapshot_times.empty();
  if (plain) return std::make_unique<EventEngine<Servers, true>>(model, options, key);
  return std::make_unique<EventEngine<Servers, false>>(model, options, key);
}

}  // namespace

std::unique_ptr<Engine> make_event_engine(const Model& model, const Options& options,
                                          const StreamKey& key) {
  return (model.foreseeable() ? make<FcfsServers> : make<RankedServers>)(model, options, key);
}

}  // namespace replicaq
