#include "engine/engine.hpp"

namespace replicaq {

Engine::Engine(const Model& model, const Options& options, const StreamKey& key)
    : statistics(options, model.types.count()),
      records(options, model.servers),
      model_(&model),
      options_(&options),
      bin_scale_(bin_scale(model.service_time)),
      source_(model, key),
      ranking_(model),
      router_(model, key),
      stale_(model),
      workers_(model),
      server_busy_(options.by_server ? model.servers : 0) {
  source_.summed_sizes = static_cast<int>(options.summed_sizes);
  records.jobs.typed = model.types.count() > 0;
}

Engine::Engine(const Engine&) = default;
Engine::~Engine() = default;

void Engine::serialize(Archive& archive) {
  archive.value("now", now);
  archive.value("arrivals", arrivals);
  archive.value("started", started_);
  archive.array("server.busy", server_busy_);
  statistics.serialize(archive, model_->servers);
  records.serialize(archive, *options_);
  Archive::require(records.jobs.size() == (options_->log_jobs ? arrivals : 0), "job_log");
  source_.serialize(archive, cursor_);
  ranking_.serialize(archive);
  router_.redraw.serialize(archive);
  stale_.serialize(archive);
  workers_.serialize(archive);
}

}  // namespace replicaq
